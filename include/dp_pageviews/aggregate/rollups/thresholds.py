"""A sum's threshold and interval, from the distribution of the sum of its days' noise."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from dp_pageviews.dataset.noise_distribution import distribution_of
from dp_pageviews.dataset.rollup_metadata import SumTier
from dp_pageviews.privacy.sampler import DiscreteGaussian, Noise

DayNoise = tuple[Noise, int]
"""One day's noise and threshold."""

_SURE_ABOVE = 1e-11  # The transform's rounding would blur a smaller chance.


def sum_tier(countries: Sequence[str], noises: Sequence[DayNoise]) -> SumTier:
    """Where the days differ, a sum of n days gets the worst that any n of them need."""
    kinds = Counter(noises)
    worst: dict[int, tuple[int, float, int]] = {}
    for numbers in product(*(range(most + 1) for most in kinds.values())):
        if days := sum(numbers):
            mix = tuple((noise, n) for noise, n in zip(kinds, numbers, strict=True) if n)
            new = _of_sum(mix)
            old = worst.get(days, (0, 0.0, 0))
            worst[days] = (max(new[0], old[0]), max(new[1], old[1]), max(new[2], old[2]))
    thresholds, deviations, intervals = zip(*(worst[days] for days in sorted(worst)), strict=True)
    return SumTier(
        countries=tuple(countries),
        thresholds=thresholds,
        standard_deviations=deviations,
        intervals_95=intervals,
    )


@lru_cache(maxsize=4096)
def _of_sum(mix: tuple[tuple[DayNoise, int], ...]) -> tuple[int, float, int]:
    """The least threshold that an empty cell passes no more often than on any one of the days."""
    chance = min(float(distribution_of(noise).at_least(tau)) for (noise, tau), _ in mix)
    variances = [(distribution_of(noise).standard_deviation ** 2, n) for (noise, _), n in mix]
    deviation = math.sqrt(sum(variance * n for variance, n in variances))
    at_least = _tail(mix, reach=int(12 * deviation + 45 * max(variances)[0] ** 0.5) + 2)
    if sum(n for _, n in mix) == 1:
        threshold = mix[0][0][1]
    elif chance >= _SURE_ABOVE:
        threshold = int(np.argmax(at_least <= chance * (1 - 1e-4)))
    else:
        threshold = sum(tau * n for (_, tau), n in mix)  # Far out, and so on the safe side.
    if all(isinstance(noise, DiscreteGaussian) for (noise, _), _ in mix):
        as_stated = math.ceil(math.sqrt(sum(tau**2 * n for (_, tau), n in mix)))  # τ√n
        is_alike = len(mix) == 1 and chance < _SURE_ABOVE
        threshold = as_stated if is_alike else max(threshold, as_stated)
    return threshold, round(deviation, 2), int(np.argmax(2 * at_least[1:] <= 0.05))


def _tail(mix: tuple[tuple[DayNoise, int], ...], reach: int) -> NDArray[np.float64]:
    """P(sum >= x), for x from 0 to `reach`."""
    size = 2 << reach.bit_length()
    values = np.fft.fftfreq(size, 1 / size)
    spectrum = np.ones(size // 2 + 1, complex)
    for (noise, _), days in mix:
        distribution = distribution_of(noise)
        distance = np.abs(values)
        spectrum *= (
            np.fft.rfft(distribution.at_least(distance) - distribution.at_least(distance + 1))
            ** days
        )
    return np.fft.irfft(spectrum)[: reach + 1][::-1].cumsum()[::-1]
