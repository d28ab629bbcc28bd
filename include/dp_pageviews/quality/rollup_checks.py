"""What the gate checks of a roll-up: its era's bounds on spurious rows."""

import io

import pandas as pd

from dp_pageviews.dataset.noise_distribution import figure_by_row
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.versions import DAILY_COUNTS, Rollup
from dp_pageviews.policy.keys import CELL
from dp_pageviews.quality.checks import rate_check
from dp_pageviews.quality.explained import Errors, spurious_by_country
from dp_pageviews.quality.report import Findings, Ratio
from dp_pageviews.quality.truth import DayTotals
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files


def rollup_findings(settings: Settings, rollup: Rollup, released: pd.DataFrame) -> Findings | None:
    """None once its private files have expired."""
    if (content := files.read(rollup.path / DAILY_COUNTS)) is None:
        return None
    cells = pd.read_parquet(io.BytesIO(content), columns=[*CELL, "viewed"])
    metadata, viewed = rollup.metadata(), released.merge(cells, "left", CELL)["viewed"]
    spurious = Ratio(count=int(viewed.ne(True).sum()), total=len(released))
    methods, era = [day.method for day in metadata.days], rollup.period.era.name
    bounds = settings.eras[era if era in methods else methods[-1]]
    explained = _explained(settings, rollup)
    found = [
        rate_check(
            "spurious_rate",
            "Rows with no view",
            spurious,
            limits.spurious_rate,
            None if "spurious_rate" in limits.model_fields_set else explained,
            is_hard=limits is bounds.fail,
        )
        for limits in (bounds.fail, bounds.warn)
        if limits.spurious_rate is not None
    ]
    thresholds = figure_by_row(metadata.tiers, "thresholds", released)
    own_bounds = bounds.fail.model_fields_set & {"spurious_rate"}
    return Findings(thresholds, viewed.notna(), found, own_bounds=own_bounds)


def _explained(settings: Settings, rollup: Rollup) -> Errors:
    """A cell that is empty for the period passes no more often than on any one of its days."""
    errors: list[Errors] = []
    for draw in Ledger(settings).draws_behind(rollup):
        if totals := DayTotals.load(draw.truth / "tally.json"):
            errors += spurious_by_country(totals, draw.record.mechanism, None).values()
    return Errors.total(errors)
