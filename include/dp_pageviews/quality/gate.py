"""The gate: validates the very bytes that would be published, of a day or of a roll-up."""

from contextlib import suppress
from datetime import UTC, datetime

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.columns import columns_of, rollup_columns
from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.ledger.countries import allowed_countries
from dp_pageviews.ledger.draws import Draw, Ledger
from dp_pageviews.ledger.versions import Rollup, Verdict
from dp_pageviews.policy.periods import era_of_key
from dp_pageviews.quality.day_checks import day_findings
from dp_pageviews.quality.expectations import figures_suite, run_suites, schema_suite
from dp_pageviews.quality.report import Check, Report, report_file
from dp_pageviews.quality.rollup_checks import rollup_findings
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256


def validate_version(settings: Settings, version: Draw | Rollup) -> Verdict:
    """Run the suites, and store the report and the verdict beside the version."""
    key, metadata, content = version.key, version.metadata(), files.read(version.counts_file)
    by_title = metadata.keyed_on == "page_title"
    text = tsv.split(content or b"", metadata.columns)
    released = tsv.typed(text, by_title=by_title)
    if isinstance(version, Draw):
        columns, findings = columns_of, day_findings(settings, version, released)
    else:
        columns, findings = rollup_columns, rollup_findings(settings, version, released)
    if findings is None or content is None:
        raise ValidationError(
            f"{key} cannot be validated: its true counts have expired, or files are gone from "
            f"{version.path}. Restore them, or see `dp-pageviews redraw`."
        )
    unchanged = Check(
        name="bytes_as_drawn",
        description="1 if the file's checksum is the ledger's",
        observed=sha256(content) == version.sha256,
        low=1,
    )
    checks = (unchanged, *findings.checks)
    table = text.assign(
        key=text["project"] + " " + released["page_id"].astype(str) + " " + text["country_code"],
        over_threshold=(released["count"] - findings.thresholds).fillna(-1),
        in_key_space=findings.in_key_space,
    )
    allowed = allowed_countries(settings, key, Ledger(settings).draws_behind(version))
    suites = [
        # A small site may have no count that reaches the threshold, and its week needs the day.
        schema_suite(
            table,
            columns(era_of_key(key), by_title=by_title),
            allowed,
            may_be_empty=bool(metadata.site),
        ),
        figures_suite(checks),
    ]
    outcomes = run_suites(suites, str(key), version.report / "data_docs")
    if findings.metrics:
        Report(metrics=findings.metrics, checks=checks).save(report_file(version))
    own_bounds = set(findings.own_bounds)
    with suppress(InputError):  # A damaged verdict is replaced.
        if earlier := version.verdict:
            own_bounds.update(earlier.checks_outside_delta)
    verdict = Verdict(
        sha256=sha256(content),
        checked_at=datetime.now(UTC),
        checks=outcomes,
        checks_outside_delta=tuple(sorted(own_bounds)),
    )
    verdict.save(version.verdict_file)
    return verdict
