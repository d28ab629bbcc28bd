"""The gate for a roll-up: the same schema as a day's, and the same bounds on spurious rows."""

import io
from collections.abc import Collection
from datetime import UTC, datetime

import pandas as pd

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.columns import rollup_columns
from dp_pageviews.dataset.sums import by_row
from dp_pageviews.errors import ValidationError
from dp_pageviews.ledger.draws import Ledger, Verdict
from dp_pageviews.ledger.rollups import TERMS, Rollup
from dp_pageviews.policy.keys import CELL
from dp_pageviews.quality import checks
from dp_pageviews.quality.expectations import figures_suite, run_suites, schema_suite
from dp_pageviews.quality.explained import Errors, spurious_by_country
from dp_pageviews.quality.report import Ratio
from dp_pageviews.quality.truth import Tally
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256


def judge_rollup(settings: Settings, rollup: Rollup, allowed_countries: Collection[str]) -> Verdict:
    metadata, content, terms = rollup.metadata, rollup.counts(), files.read(rollup.path / TERMS)
    if terms is None:
        raise ValidationError(f"{rollup.period} cannot be validated: its true counts have expired.")
    by_title = metadata.keyed_on == "page_title"
    text = tsv.split(content, metadata.columns)
    rows = tsv.typed(text, by_title=by_title).assign(
        days=pd.to_numeric(text["days"], "coerce").fillna(0).astype(int)
    )
    viewed = rows.merge(
        pd.read_parquet(io.BytesIO(terms), columns=[*CELL, "viewed"]), "left", CELL
    )["viewed"]
    table = text.assign(
        key=text["project"] + " " + rows["page_id"].astype(str) + " " + text["country_code"],
        over_threshold=(rows["count"] - by_row(metadata.tiers, "thresholds", rows)).fillna(-1),
        in_key_space=viewed.notna(),
    )
    spurious = Ratio(count=int(viewed.ne(True).sum()), total=len(rows))
    methods, era = [day.method for day in metadata.days], rollup.period.era.name
    bounds = settings.eras[era if era in methods else methods[-1]]
    is_strict = "spurious_rate" in bounds.fail.model_fields_set
    figures = [
        checks.rate_check(
            "spurious_rate", "Rows with no view", spurious, bound, explained, is_hard=is_hard
        )
        for bound, explained, is_hard in (
            (bounds.fail.spurious_rate, None if is_strict else _explained(settings, rollup), True),
            (bounds.warn.spurious_rate, None, False),
        )
        if bound is not None
    ]
    columns = rollup_columns(rollup.period.era, by_title=by_title)
    suites = [schema_suite(table, columns, allowed_countries), figures_suite(figures)]
    outcomes = run_suites(suites, rollup.period.name, rollup.report / "data_docs")
    verdict = Verdict(sha256=sha256(content), checked_at=datetime.now(UTC), checks=outcomes)
    verdict.save(rollup.verdict_file)
    return verdict


def _explained(settings: Settings, rollup: Rollup) -> Errors:
    """A cell that is empty for the period passes no more often than on any one of its days."""
    errors: list[Errors] = []
    for day in rollup.metadata.days:
        for draw in Ledger(settings).draws(day.day):
            if draw.record.number == day.draw and (tally := Tally.load(draw.truth / "tally.json")):
                errors += spurious_by_country(tally, draw.record.mechanism, None).values()
    return Errors.total(errors)
