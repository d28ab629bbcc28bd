"""The gate: judges the very bytes that would be published."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pandas as pd

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.columns import columns_of
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.inputs.countries import still_allowed
from dp_pageviews.ledger.draws import Draw, Ledger, Verdict
from dp_pageviews.policy.eras import era_of
from dp_pageviews.policy.keys import PAGE
from dp_pageviews.privacy.thresholds import cell_thresholds
from dp_pageviews.quality import checks
from dp_pageviews.quality.expectations import figures_suite, run_suites, schema_suite
from dp_pageviews.quality.explained import explained_errors, spurious_by_country, with_chances
from dp_pageviews.quality.metrics import compare, measure
from dp_pageviews.quality.report import Check, Report, report_file
from dp_pageviews.quality.truth import Truth
from dp_pageviews.settings import EraSettings, Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256


def judge(settings: Settings, draw: Draw) -> Verdict:
    """Run the suites, and store the report and the verdict beside the draw."""
    day, metadata = draw.record.day, draw.metadata()
    truth, content = Truth.load(draw.truth), files.read(draw.counts_file)
    if truth is None or content is None:
        raise ValidationError(
            f"{day} cannot be validated: its true counts have expired, or files are gone from "
            f"{draw.path}. Restore them, or see `dp-pageviews redraw`."
        )
    checksum = sha256(content)
    text = tsv.split(content, metadata.columns)
    by_title = metadata.keyed_on == "page_title"
    released = tsv.typed(text, by_title=by_title)

    bounds = settings.eras[metadata.method]
    report = assess(released, truth, metadata, bounds, _recent_totals(settings, metadata))
    unchanged = Check(
        name="bytes_as_drawn",
        description="1 if the file's checksum is the ledger's",
        observed=checksum == draw.record.sha256,
        low=1,
    )
    of_input = checks.input_checks(truth.tally, settings.input)
    report = report.model_copy(update={"checks": (unchanged, *report.checks, *of_input)})
    suites = [
        schema_suite(
            _with_derived_columns(text, released, truth, metadata),
            columns_of(era_of(day), by_title=by_title),
            still_allowed(settings, day, metadata.mechanism),
        ),
        figures_suite(report.checks),
    ]
    outcomes = run_suites(suites, str(day), draw.report / "data_docs")
    report.save(report_file(draw))
    verdict = Verdict(sha256=checksum, checked_at=datetime.now(UTC), checks=outcomes)
    verdict.save(draw.verdict_file)
    return verdict


def assess(
    released: pd.DataFrame,
    truth: Truth,
    metadata: Metadata,
    bounds: EraSettings,
    recent_totals: Sequence[Mapping[str, int]],
) -> Report:
    mechanism, rule = metadata.mechanism, metadata.adaptive_thresholds
    tally, cells = truth.tally, with_chances(compare(released, truth), mechanism, rule)
    metrics = measure(cells, truth, mechanism)
    totals = released.groupby("country")["count"].sum().to_dict()
    # An operator's own bound is applied as it is. So is a drop rate that the threshold explains.
    strict = set(bounds.fail.model_fields_set)
    if mechanism.tiers[0].threshold > tally.drop_rate_above:
        strict.add("drop_rate")
    explained = explained_errors(cells, tally, mechanism, rule)
    explained = {name: errors for name, errors in explained.items() if name not in strict}
    found = [
        *checks.accuracy_checks(metrics, bounds.fail, explained, is_hard=True),
        *checks.accuracy_checks(metrics, bounds.warn, {}, is_hard=False),
        *checks.noise_checks(cells, tally, mechanism, rule),
        *checks.coverage_checks(cells, spurious_by_country(tally, mechanism, rule)),
        checks.trend_check(totals, recent_totals, mechanism),
        checks.countries_check(metadata.day, mechanism),
    ]
    if tally.pages and "spurious_rate" in explained and (bound := bounds.fail.spurious_rate):
        found.append(
            checks.expected_spurious_check(released["country"], tally.pages, mechanism, rule, bound)
        )
    return Report(metrics=metrics, checks=tuple(found))


def _with_derived_columns(
    text: pd.DataFrame, released: pd.DataFrame, truth: Truth, metadata: Metadata
) -> pd.DataFrame:
    cells = released.merge(truth.pages, "left", PAGE)
    thresholds = cell_thresholds(cells, metadata.mechanism, metadata.adaptive_thresholds)
    return text.assign(
        key=text["project"] + " " + released["page_id"].astype(str) + " " + text["country_code"],
        over_threshold=(cells["count"] - thresholds).fillna(-1),
        in_key_space=cells["public_views"] >= metadata.mechanism.ingestion_threshold,
    )


def _recent_totals(settings: Settings, metadata: Metadata) -> list[Mapping[str, int]]:
    """From the latest published days of the past month that used the same method."""
    ledger, totals = Ledger(settings), []
    for age in range(1, 31):
        with suppress(InputError, ValidationError):  # Another day's damage is not this day's.
            draw = ledger.latest(metadata.day - timedelta(days=age))
            if (
                draw
                and draw.is_published
                and (earlier := draw.metadata()).method == metadata.method
            ):
                totals.append(earlier.country_totals)
    return list(totals[: checks.RECENT_DAYS])
