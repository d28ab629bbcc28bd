"""The noise distribution in floating point, for judging and predicting. It never draws noise."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dp_pageviews.privacy.sampler import DiscreteGaussian, Noise


class NoiseTheory:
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
def theory_of(noise: Noise) -> NoiseTheory:
    return NoiseTheory(noise)
