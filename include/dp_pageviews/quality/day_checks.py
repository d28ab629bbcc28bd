"""What the gate checks of a day's draw."""

from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from datetime import timedelta

import pandas as pd

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.ledger.draws import Draw, Ledger
from dp_pageviews.policy.keys import PAGE
from dp_pageviews.privacy.thresholds import cell_thresholds
from dp_pageviews.quality import checks
from dp_pageviews.quality.explained import Errors, explained_errors
from dp_pageviews.quality.findings import Findings, rows_of_cells
from dp_pageviews.quality.metrics import compare, measure
from dp_pageviews.quality.report import Report
from dp_pageviews.quality.truth import Truth
from dp_pageviews.settings import EraSettings, Settings


def day_findings(
    settings: Settings, draw: Draw, metadata: Metadata, text: pd.DataFrame
) -> Findings | None:
    truth = Truth.load(draw.truth)
    if truth is None:
        return None
    released = tsv.typed(text, by_title=metadata.keyed_on == "page_title")
    bounds = settings.eras[metadata.method].on(metadata.day)
    report = assess(released, truth, metadata, bounds, _recent_totals(settings, metadata))
    cells = released.merge(truth.pages, "left", PAGE)
    rows = rows_of_cells(
        metadata,
        text,
        released,
        thresholds=cell_thresholds(cells, metadata.mechanism, metadata.adaptive_thresholds),
        in_key_space=cells["public_views"] >= metadata.mechanism.ingestion_threshold,
        allowed_countries=draw.record.mechanism.countries,
    )
    found = [*report.checks, *checks.input_checks(truth.tally, settings.input)]
    return Findings(rows, found, report.metrics, bounds.fail.model_fields_set)


def assess(
    released: pd.DataFrame,
    truth: Truth,
    metadata: Metadata,
    bounds: EraSettings,
    recent_totals: Sequence[Mapping[str, int]],
) -> Report:
    mechanism = metadata.mechanism
    rule = metadata.adaptive_thresholds
    tally = truth.tally
    cells = compare(released, truth)
    metrics = measure(cells, truth, mechanism)
    totals = released.groupby("country")["count"].sum().to_dict()
    # Only a bound that the operator wrote may fail a day that its noise explains.
    by_noise = explained_errors(cells, tally, mechanism, rule)
    explained = _without(by_noise, bounds.fail.model_fields_set)
    no_warning = _without(by_noise, bounds.warn.model_fields_set)
    if mechanism.tiers[0].threshold > tally.drop_rate_above:  # Then it is no fault of the noise.
        no_warning = _without(no_warning, {"drop_rate"})
    found = [
        *checks.accuracy_checks(metrics, bounds.fail, is_hard=True, explained=explained),
        *checks.accuracy_checks(metrics, bounds.warn, is_hard=False, explained=no_warning),
        *checks.noise_checks(cells, mechanism, rule, tally.test_noise),
        *checks.coverage_checks(cells, truth, mechanism, rule),
        checks.trend_check(totals, recent_totals, mechanism),
    ]
    if tally.pages and "spurious_rate" in explained and (bound := bounds.fail.spurious_rate):
        found.append(
            checks.expected_spurious_check(released["country"], tally.pages, mechanism, rule, bound)
        )
    return Report(metrics=metrics, checks=tuple(found))


def _without(errors: Mapping[str, Errors], names: Set[str]) -> dict[str, Errors]:
    return {name: each for name, each in errors.items() if name not in names}


def _recent_totals(settings: Settings, metadata: Metadata) -> list[Mapping[str, int]]:
    """Returns the totals of the latest published days of the past month with the same method."""
    ledger = Ledger(settings)
    totals = []
    for age in range(1, 31):
        with suppress(InputError, ValidationError):  # Another day's damage is not this day's.
            draw = ledger.latest(metadata.day - timedelta(days=age))
            earlier = draw.metadata() if draw and draw.is_published else None
            if earlier and earlier.method == metadata.method:
                totals.append(earlier.country_totals)
    return list(totals[: checks.RECENT_DAYS])
