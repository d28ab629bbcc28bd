"""The gate: validates the very bytes that would be published, for each table of a version."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.dataset.totals_metadata import TotalsMetadata
from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.ledger.records import Verdict
from dp_pageviews.ledger.tables import MAIN_TABLE, StoredTable
from dp_pageviews.ledger.versions import Version
from dp_pageviews.quality.day_checks import day_findings
from dp_pageviews.quality.expectations import figures_suite, rows_suite, run_suites
from dp_pageviews.quality.findings import Findings
from dp_pageviews.quality.rates import RATES, Rates
from dp_pageviews.quality.report import Check, Report, report_file
from dp_pageviews.quality.rollup_checks import rollup_findings
from dp_pageviews.quality.totals_checks import totals_findings
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256

Inspection = Callable[[Settings, Any, Any, pd.DataFrame], Findings | None]
"""Is given the version, the table's metadata and its text. None once the true counts are gone."""

_INSPECTIONS: dict[type[FileMetadata], Inspection] = {
    Metadata: day_findings,
    RollupMetadata: rollup_findings,
    TotalsMetadata: totals_findings,
}


def validate_version(settings: Settings, version: Version) -> Verdict:
    """Run the suites, and store the report and the verdict beside the version."""
    suites = []
    checks = []
    own_bounds = set[str]()
    metrics = None
    for table in version.tables:
        findings, is_unchanged = _inspect(settings, version, table)
        unchanged = Check(
            name="bytes_as_drawn",
            description="1 if the file's checksum is the ledger's",
            observed=is_unchanged,
            low=1,
        )
        prefix = "" if table.name == MAIN_TABLE else f"{table.name}_"
        suites.append(rows_suite(findings.rows, prefix))
        for check in (unchanged, *findings.checks):
            checks.append(check.model_copy(update={"name": prefix + check.name}))
        own_bounds |= findings.own_bounds
        metrics = metrics or findings.metrics

    suites.append(figures_suite(checks))
    outcomes = run_suites(suites, str(version.key), version.report / "data_docs")
    if metrics:
        Report(metrics=metrics, checks=tuple(checks)).save(report_file(version))
        Rates.of(metrics).save(version.path / RATES)
    with suppress(InputError):  # A damaged verdict is replaced.
        if earlier := version.verdict:
            own_bounds.update(earlier.checks_outside_delta)
    verdict = Verdict(
        sha256=version.sha256,
        checked_at=datetime.now(UTC),
        checks=outcomes,
        checks_outside_delta=tuple(sorted(own_bounds)),
    )
    verdict.save(version.verdict_file)
    return verdict


def _inspect(
    settings: Settings, version: Version, table: StoredTable[FileMetadata]
) -> tuple[Findings, bool]:
    """Returns the findings, and whether the table's bytes are those that were committed."""
    metadata = table.metadata()
    content = files.read(table.counts_file)
    text = tsv.split(content or b"", metadata.columns)
    findings = _INSPECTIONS[table.metadata_type](settings, version, metadata, text)
    if findings is None or content is None:
        raise ValidationError(
            f"{version.key} cannot be validated: its true counts have expired, or files are gone "
            f"from {version.path}. Restore them, or see `dp-pageviews redraw`."
        )
    return findings, sha256(content) == table.sha256
