"""The paper's metrics: relative error, drop rate and spurious rate."""

import pandas as pd

from dp_pageviews.policy.bounds import TOP
from dp_pageviews.policy.keys import CELL
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.quality.report import Accuracy, Metrics, Ratio
from dp_pageviews.quality.truth import DayTotals, Truth


def compare(released: pd.DataFrame, truth: Truth) -> pd.DataFrame:
    """One row for each cell that is released or true. `count` is null where it was dropped."""
    cells = released[[*CELL, "count"]].drop_duplicates(CELL).merge(truth.cells, "outer", CELL)
    return cells.fillna({"views": 0, "all_views": 0}).sort_values(CELL, ignore_index=True)


def measure(cells: pd.DataFrame, truth: Truth, mechanism: Mechanism) -> Metrics:
    tally = truth.tally
    cells = cells.assign(above=drop_rate_sizes(cells, tally, mechanism))
    return Metrics(
        rows=int(cells["count"].notna().sum()),
        drop_rate_above=tally.drop_rate_above,
        flagged=_accuracy(cells.assign(true=cells["views"]), tally.cells_with_views),
        all_views=_accuracy(cells.assign(true=cells["all_views"]), tally.cells_with_all_views),
    )


def drop_rate_sizes(cells: pd.DataFrame, tally: DayTotals, mechanism: Mechanism) -> pd.Series:
    """The size above which a cell counts for the drop rate. It grows with the tier's threshold."""
    sizes = {
        code: tally.drop_rate_above * tier.threshold / mechanism.tiers[0].threshold
        for tier in mechanism.tiers
        for code in tier.countries
    }
    return cells["country"].map(sizes)


def _accuracy(cells: pd.DataFrame, non_empty: int) -> Accuracy:
    released = cells[cells["count"].notna()]
    error = (released["count"] - released["true"]).abs()
    spurious = released["true"] == 0
    dropped = cells["count"].isna()
    top = cells["true"][cells["true"] > 0].nlargest(TOP).index
    return Accuracy(
        within_10=_ratio(100 * error < 10 * released["true"]),
        within_25=_ratio(100 * error < 25 * released["true"]),
        within_50=_ratio(100 * error < 50 * released["true"]),
        drop_rate_overall=Ratio(count=non_empty - int((~spurious).sum()), total=non_empty),
        drop_rate=_ratio(dropped[cells["true"] > cells["above"]]),
        top_1000_drop_rate=_ratio(dropped[top]),
        spurious_rate=_ratio(spurious),
        spurious_by_country={
            code: _ratio(rows) for code, rows in spurious.groupby(released["country"])
        },
    )


def _ratio(hits: pd.Series) -> Ratio:
    return Ratio(count=int(hits.sum()), total=len(hits))
