"""What the gate checks of a roll-up: its era's bounds on spurious rows."""

import io

import pandas as pd

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.noise_distribution import figure_by_row
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.versions import DAILY_COUNTS, Rollup
from dp_pageviews.policy.keys import CELL
from dp_pageviews.quality.checks import rate_check
from dp_pageviews.quality.explained import Errors, spurious_by_country
from dp_pageviews.quality.findings import Findings, rows_of_cells
from dp_pageviews.quality.report import Ratio
from dp_pageviews.quality.truth import DayTotals
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files


def rollup_findings(
    settings: Settings, rollup: Rollup, metadata: RollupMetadata, text: pd.DataFrame
) -> Findings | None:
    content = files.read(rollup.path / DAILY_COUNTS)
    if content is None:
        return None
    released = tsv.typed(text, by_title=metadata.keyed_on == "page_title")
    cells = pd.read_parquet(io.BytesIO(content), columns=[*CELL, "viewed"])
    viewed = released.merge(cells, "left", CELL)["viewed"]
    spurious = Ratio(count=int(viewed.ne(True).sum()), total=len(released))
    methods = [day.method for day in metadata.days]
    era = rollup.key.era.name
    bounds = settings.eras[era if era in methods else methods[-1]].on(rollup.key.last_day)
    by_noise = _explained(settings, rollup)

    found = []
    for limits, is_hard in ((bounds.fail, True), (bounds.warn, False)):
        explained = None if "spurious_rate" in limits.model_fields_set else by_noise
        if (bound := limits.spurious_rate) is not None:
            name = "spurious_rate"
            description = "Rows with no view"
            found.append(rate_check(name, description, spurious, bound, explained, is_hard=is_hard))
    rows = rows_of_cells(
        metadata,
        text,
        released,
        thresholds=figure_by_row(metadata.tiers, "thresholds", released),
        in_key_space=viewed.notna(),
        allowed_countries=rollup.allowed_countries(settings, Ledger(settings).draws),
    )
    return Findings(rows, found, own_bounds=bounds.fail.model_fields_set & {"spurious_rate"})


def _explained(settings: Settings, rollup: Rollup) -> Errors:
    """A cell that is empty for the period passes no more often than on any one of its days."""
    errors: list[Errors] = []
    for draw in rollup.draws_behind(Ledger(settings).draws):
        if totals := DayTotals.load(draw.truth / "tally.json"):
            errors += spurious_by_country(totals, draw.record.mechanism, None).values()
    return Errors.total(errors)
