"""Tests of a distribution that use none of the package's own mathematics."""

from fractions import Fraction

import numpy as np
from scipy import stats

from dp_pageviews.privacy.sampler import DiscreteGaussian, TwoSidedGeometric

# Of one test. The suite makes fewer than a hundred, so it fails by chance less than once in 10^6.
FALSE_ALARM = 1e-8

GAUSSIAN = DiscreteGaussian(Fraction(1000, 3))
GEOMETRIC_30 = TwoSidedGeometric(Fraction(30))
GEOMETRIC_300 = TwoSidedGeometric(Fraction(300))


def reference(noise, scale=1):
    """The values and their probabilities, with the noise's scale multiplied by `scale`."""
    values = np.arange(-20_000, 20_001)
    if isinstance(noise, DiscreteGaussian):
        weights = stats.norm.pdf(values, scale=scale * float(noise.sigma_squared) ** 0.5)
    else:
        weights = stats.dlaplace.pmf(values, 1 / (scale * float(noise.scale)))
    return values, weights / weights.sum()


def has_scale(samples, noise, scale=1):
    """Compares the mean of the statistic that is sufficient for the scale."""
    values, probabilities = reference(noise, scale)
    power = 2 if isinstance(noise, DiscreteGaussian) else 1
    sizes = np.abs(values) ** power
    mean = probabilities @ sizes
    error = np.sqrt(probabilities @ (sizes - mean) ** 2 / len(samples))
    return abs(np.mean(np.abs(samples) ** power) - mean) < stats.norm.isf(FALSE_ALARM / 4) * error


def has_shape(samples, noise, scale=1):
    """Chi-squared, on bins that each expect at least 500 samples."""
    values, probabilities = reference(noise, scale)
    cumulative = probabilities.cumsum()
    levels = np.linspace(0, 1, len(samples) // 2000)[1:-1]
    edges = np.unique(np.searchsorted(cumulative, levels))
    expected = np.diff([0, *cumulative[edges], 1]) * len(samples)
    observed = np.bincount(np.searchsorted(values[edges], samples), minlength=len(expected))
    return stats.chisquare(observed, expected).pvalue > FALSE_ALARM


def is_plausible(count, trials, probability):
    low, high = stats.binom.interval(1 - FALSE_ALARM, trials, probability)
    return low <= count <= high
