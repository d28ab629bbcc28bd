"""The noise distribution in floating point, for judging and predicting. It never draws noise."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dp_pageviews.dataset.method import NoiseTier
from dp_pageviews.dataset.rollup_metadata import SumTier
from dp_pageviews.privacy.sampler import DiscreteGaussian, Noise


class NoiseDistribution:
    def __init__(self, noise: Noise) -> None:
        if isinstance(noise, DiscreteGaussian):
            sigma = float(noise.sigma_squared) ** 0.5
            self._reach = int(12 * sigma) + 2
            values = np.arange(-self._reach, self._reach + 1)
            weights = np.exp(-0.5 * (values / sigma) ** 2)
        else:
            self._reach = int(60 * noise.scale) + 2
            values = np.arange(-self._reach, self._reach + 1)
            weights = np.exp(-np.abs(values) / float(noise.scale))
        probabilities = weights / weights.sum()
        self.standard_deviation = float(np.sqrt(probabilities @ values**2))
        # Summed from the far end, so that small tails keep their precision.
        self._at_least = np.append(np.cumsum(probabilities[::-1])[::-1], 0)

    def at_least(self, value: ArrayLike) -> NDArray[np.float64]:
        """P(noise >= value), for whole numbers."""
        index = np.asarray(value, np.int64) + self._reach
        return np.asarray(self._at_least.take(index, mode="clip"))

    def within(self, radius: int) -> float:
        """P(|noise| <= radius)."""
        return 1 - 2 * float(self.at_least(radius + 1))

    def radius(self, coverage: float) -> int:
        """The least radius that holds at least this share of the noise."""
        beyond = 2 * self._at_least[self._reach + 1 :]
        return int(np.argmax(beyond <= 1 - coverage))


@lru_cache(maxsize=32)
def distribution_of(noise: Noise) -> NoiseDistribution:
    return NoiseDistribution(noise)


Figure = Literal["thresholds", "standard_deviations", "intervals_95"]


def figure_by_row(
    tiers: Sequence[SumTier | NoiseTier], figure: Figure, rows: pd.DataFrame
) -> NDArray[np.float64]:
    """Returns a figure for each row of country and days.

    NaN where the file has no such country, or no such sum.
    """
    figures = np.array([getattr(tier, figure) for tier in tiers], float)
    table = np.pad(figures, 1, constant_values=np.nan)  # Row 0 and column 0 stand for "none".
    number = {code: n for n, tier in enumerate(tiers, start=1) for code in tier.countries}
    tier = rows["country"].map(number).fillna(0).to_numpy(int)
    return np.asarray(table[tier, rows["days"].to_numpy().clip(0, table.shape[1] - 1)])
