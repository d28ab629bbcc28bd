"""How many errors honest noise explains, given a day's true counts.

Whether a day is published is public. So a check that reads true counts may fail only where honest
noise almost never leads, on any input. Each count here is a sum of independent events. By
Hoeffding's theorem of 1956, a binomial with the same mean has the heavier tails.
"""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.stats import binom

from dp_pageviews.dataset.noise_distribution import distribution_of
from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.bounds import COUNTRY_SPURIOUS_RATE, TOP
from dp_pageviews.policy.guarantee import GATE_CHANCE
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy.sampler import noise_of
from dp_pageviews.privacy.thresholds import cell_thresholds, threshold_range
from dp_pageviews.quality.metrics import drop_rate_sizes
from dp_pageviews.quality.truth import DayTotals

CHANCE = GATE_CHANCE / 100
"""For each side of each check. A day has at most 24 that read true counts, and a roll-up one."""
WARNING_CHANCE = 1e-4
"""A warning is private and stops nothing, so it may come by chance once in some years."""


@dataclass(frozen=True)
class Errors:
    """A number of independent chances of an error, and how many errors they give on average."""

    trials: int
    mean: float

    @classmethod
    def of(cls, chances: pd.Series) -> Self:
        return cls(len(chances), float(chances.sum()))

    @classmethod
    def total(cls, parts: Iterable[Self]) -> Self:
        listed = list(parts)
        return cls(sum(part.trials for part in listed), sum(part.mean for part in listed))

    def most(self, chance: float = CHANCE) -> int:
        """Honest noise makes more errors than this with at most that chance."""
        # SciPy's own inverse gives up below a chance of 1e-16.
        return bisect_left(range(self.trials), True, key=lambda n: self.chance_of_over(n) <= chance)

    def chance_of_over(self, errors: float) -> float:
        return float(binom.sf(errors, self.trials, min(1, self.mean / max(1, self.trials))))


def with_chances(
    cells: pd.DataFrame, mechanism: Mechanism, rule: AdaptiveRule | None
) -> pd.DataFrame:
    """Adds each cell's chance to be dropped, and its chance to be 50% off if it is released."""
    views = cells["views"].to_numpy(np.int64)
    gap = np.nan_to_num(cell_thresholds(cells, mechanism, rule)).astype(np.int64) - views
    radius = (views - 1) // 2
    dropped = np.ones(len(cells))
    inaccurate = np.ones(len(cells))
    for tier in mechanism.tiers:
        at_least = distribution_of(noise_of(mechanism, tier)).at_least
        rows = cells["country"].isin(tier.countries).to_numpy()
        dropped[rows] = at_least(1 - gap[rows])  # The noise is symmetric.
        too_low = np.maximum(0, at_least(radius[rows] + 1) - dropped[rows])
        too_high = at_least(np.maximum(gap[rows], radius[rows] + 1))
        inaccurate[rows] = np.minimum(
            1, (too_low + too_high + 1e-300) / (at_least(gap[rows]) + 1e-300)
        )
    # A page with fewer than t views is correctly outside the key space. A larger one is not.
    # A page of any size may have been taken off a list.
    is_outside = cells["public_views"].isna().to_numpy()
    if not mechanism.has_page_list:
        is_outside = is_outside & (views < mechanism.ingestion_threshold)
    return cells.assign(
        chance_dropped=np.where(is_outside, 1, dropped), chance_inaccurate=inaccurate
    )


def spurious_by_country(
    tally: DayTotals, mechanism: Mechanism, rule: AdaptiveRule | None
) -> dict[str, Errors]:
    at_floor = (
        tally.empty_cells if tally.empty_cells_at_floor is None else tally.empty_cells_at_floor
    )
    errors = {}
    for tier in mechanism.tiers:
        at_least = distribution_of(noise_of(mechanism, tier)).at_least
        usual, lowest = map(float, at_least([tier.threshold, threshold_range(tier, rule)[0]]))
        for code in tier.countries:
            empty = tally.empty_cells[code]
            errors[code] = Errors(empty, empty * usual + at_floor.get(code, 0) * (lowest - usual))
    return errors


def explained_errors(
    cells: pd.DataFrame, tally: DayTotals, mechanism: Mechanism, rule: AdaptiveRule | None
) -> dict[str, Errors]:
    """Returns the errors that noise explains, by the names of their bounds."""
    cells = with_chances(cells, mechanism, rule)
    is_large = cells["views"] > drop_rate_sizes(cells, tally, mechanism)
    top = cells["views"][cells["views"] > 0].nlargest(TOP).index
    spurious = spurious_by_country(tally, mechanism, rule)
    real_rows = cells["country"][cells["count"].notna() & (cells["all_views"] > 0)].value_counts()
    allowed = real_rows * COUNTRY_SPURIOUS_RATE // (1 - COUNTRY_SPURIOUS_RATE)
    over = [errors.chance_of_over(allowed.get(code, 0)) for code, errors in spurious.items()]
    return {
        "spurious_rate": Errors.total(spurious.values()),
        "spurious_countries": Errors.of(pd.Series(over, dtype=float)),
        "drop_rate": Errors.of(cells["chance_dropped"][is_large]),
        "top_1000_drop_rate": Errors.of(cells["chance_dropped"][top]),
        "within_50": Errors.of(cells["chance_inaccurate"][cells["count"].notna()]),
    }
