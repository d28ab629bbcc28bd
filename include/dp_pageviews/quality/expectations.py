"""The Great Expectations suites, and running them."""

import logging
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from dp_pageviews.quality.findings import Rows
from dp_pageviews.storage.locations import Location

os.environ["GX_ANALYTICS_ENABLED"] = "false"

import great_expectations as gx
import great_expectations.expectations as gxe
import pandas as pd
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)
from great_expectations.expectations.expectation import Expectation

from dp_pageviews.ledger.records import Outcome
from dp_pageviews.quality.data_docs import data_docs
from dp_pageviews.quality.report import Check
from dp_pageviews.storage import files

# Its log lines quote the values that it checks.
logging.getLogger("great_expectations").setLevel(logging.CRITICAL + 1)


@dataclass(frozen=True)
class Suite:
    name: str
    table: pd.DataFrame
    expectations: Mapping[str, Expectation]
    warnings: Collection[str] = ()
    """The expectations that only warn."""


def rows_suite(rows: Rows, prefix: str) -> Suite:
    expectations: dict[str, Expectation] = {}
    if not rows.may_be_empty:
        expectations["not_empty"] = gxe.ExpectTableRowCountToBeBetween(min_value=1)
    expectations["column_count"] = gxe.ExpectColumnValuesToBeInSet(
        column="fields", value_set=[len(rows.columns)]
    )
    for column in rows.columns:
        expectations[f"{column.name}_well_formed"] = gxe.ExpectColumnValuesToMatchRegex(
            column=column.name, regex=rf"\A(?:{column.pattern})\Z"
        )
    expectations["unique_keys"] = gxe.ExpectColumnValuesToBeUnique(column="key")
    expectations["no_protected_country"] = gxe.ExpectColumnValuesToBeInSet(
        column="country_code", value_set=sorted(rows.allowed_countries)
    )
    if rows.has_thresholds:
        expectations["no_count_under_threshold"] = gxe.ExpectColumnValuesToBeBetween(
            column="over_threshold", min_value=0
        )
    expectations["pages_in_key_space"] = gxe.ExpectColumnValuesToBeInSet(
        column="in_key_space", value_set=[True]
    )
    named = {prefix + name: expectation for name, expectation in expectations.items()}
    return Suite(f"{prefix}schema", rows.table, named)


def figures_suite(checks: Sequence[Check]) -> Suite:
    return Suite(
        "figures",
        pd.DataFrame({check.name: [check.observed] for check in checks}),
        {
            check.name: gxe.ExpectColumnMaxToBeBetween(
                column=check.name,
                min_value=check.low,
                max_value=check.high,
                notes=check.description,
            )
            for check in checks
        },
        warnings={check.name for check in checks if not check.is_hard},
    )


def run_suites(suites: Sequence[Suite], run_name: str, docs: Location) -> dict[str, Outcome]:
    """Each expectation's outcome. Data Docs are written to `docs`."""
    config = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    context = gx.get_context(mode="ephemeral", project_config=config)
    source = context.data_sources.add_pandas("draw")
    outcomes: dict[str, Outcome] = {}
    results = {}
    for suite in suites:
        for name, expectation in suite.expectations.items():
            expectation.meta = {"name": name}
        batch = source.add_dataframe_asset(suite.name).add_batch_definition_whole_dataframe("day")
        stored = context.suites.add(
            gx.ExpectationSuite(suite.name, list(suite.expectations.values()))
        )
        definition = gx.ValidationDefinition(name=suite.name, data=batch, suite=stored)
        result = context.validation_definitions.add(definition).run(
            batch_parameters={"dataframe": suite.table}, run_id=gx.RunIdentifier(run_name)
        )
        results[suite.name] = result
        met = {
            r.expectation_config.meta["name"]
            for r in result.results
            if r.success and r.expectation_config
        }
        # An expectation that raised, or gave no result, is not met.
        for name in suite.expectations:
            missed: Outcome = "warning" if name in suite.warnings else "failed"
            outcomes[name] = "passed" if name in met else missed
    for name, page in data_docs(results).items():
        files.replace(docs / name, page.encode())
    return outcomes
