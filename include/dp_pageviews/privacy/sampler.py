"""Exact noise, an array at a time.

A sample is the least integer x with U < F(x), where F is the distribution function and U is
uniform on [0, 1). U is revealed one random word at a time. Once its first b bits are the integer
w, it lies in [w, w + 1) / 2^b, and the sample is known to be x if

    upper(F(x - 1)) <= w / 2^b    and    (w + 1) / 2^b <= lower(F(x)),

where lower and upper are rigorous bounds, rounded outwards to multiples of 2^-b. Otherwise
another word is drawn and the bounds are computed more finely and further into the tails. Every
decision is a comparison of integers that implies F(x - 1) <= U < F(x), so the distribution is
exactly F, and no tail is cut off.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate, count
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq
from numpy.typing import NDArray

from dp_pageviews.policy.mechanism import Mechanism, Tier

Integers = NDArray[np.int64]
WORD_BITS = 16
UNDECIDED = np.iinfo(np.int64).min
_GUARD_BITS = 40  # Affects only how often a word is left undecided.


@dataclass(frozen=True)
class DiscreteGaussian:
    """P(x) is proportional to exp(-x² / 2σ²) on the integers."""

    sigma_squared: Fraction

    def exponent(self, x: int) -> Fraction:
        return x * x / (2 * self.sigma_squared)


@dataclass(frozen=True)
class TwoSidedGeometric:
    """P(x) is proportional to exp(-|x| / scale) on the integers."""

    scale: Fraction

    def exponent(self, x: int) -> Fraction:
        return abs(x) / self.scale


Noise = DiscreteGaussian | TwoSidedGeometric


def noise_of(mechanism: Mechanism, tier: Tier) -> Noise:
    parameter = mechanism.noise_parameter(tier)
    return DiscreteGaussian(parameter) if mechanism.is_gaussian else TwoSidedGeometric(parameter)


def sample(noise: Noise, size: int) -> Integers:
    """Independent samples, from the operating system's secure generator."""
    return invert(noise, size, _secure_words, WORD_BITS)


def _secure_words(size: int) -> NDArray[np.uint16]:
    return np.frombuffer(os.urandom(2 * size), np.uint16)


def invert(noise: Noise, size: int, draw: Callable[[int], NDArray[Any]], width: int) -> Integers:
    """Turn uniform words of `width` bits into samples."""
    first_words = draw(size)
    samples: Integers = _first_word_table(noise, width).take(first_words)
    pending = np.flatnonzero(samples == UNDECIDED)
    prefixes = first_words[pending]
    bits = width
    while pending.size:
        bits += width
        integer = _integer_type(bits)
        prefixes = (prefixes.astype(integer) << width) | draw(pending.size).astype(integer)
        samples[pending] = decided = decide(noise, prefixes, bits)
        pending = pending[decided == UNDECIDED]
        prefixes = prefixes[decided == UNDECIDED]
    return samples


def decide(noise: Noise, prefixes: NDArray[Any], bits: int) -> Integers:
    """The sample that each prefix of U settles, or UNDECIDED."""
    lower, upper = _step_bounds(noise, bits)
    step = np.searchsorted(lower, prefixes, side="right")  # The first with prefix + 1 <= lower.
    settled = (step > 0) & (step < len(lower)) & (upper[step - 1] <= prefixes)
    return np.where(settled, step - len(lower) // 2, UNDECIDED)


@lru_cache(maxsize=16)
def _first_word_table(noise: Noise, width: int) -> Integers:
    return decide(noise, np.arange(1 << width), width)


@lru_cache(maxsize=128)
def _step_bounds(noise: Noise, bits: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Integers with lower <= F(x) * 2^bits <= upper, for x from -reach to reach."""
    reach = next(x for x in count(64, 64) if noise.exponent(x) > Fraction(7, 10) * (bits + 16))
    with ctx.workprec(bits + _GUARD_BITS):
        exponents = (noise.exponent(x) for x in range(reach + 3))
        *weights, beyond, further = (
            arb(fmpq(-e.numerator, e.denominator)).exp() for e in exponents
        )
        # Each weight's ratio to the one before never grows, so a geometric series bounds a tail.
        tail = beyond.union(beyond / (1 - further / beyond))
        sums = list(accumulate([*reversed(weights), *weights[1:]], initial=tail))[1:]
        unit = (1 << bits) / (sums[-1] + tail)
        steps = [total * unit for total in sums]
        lower = [int(step.lower().floor().fmpz()) for step in steps]
        upper = [int(step.upper().ceil().fmpz()) for step in steps]
    integer = _integer_type(bits)
    # F never falls, so a running maximum is still a lower bound, and sorted as the search needs.
    return np.maximum.accumulate(np.array(lower, integer)), np.array(upper, integer)


def _integer_type(bits: int) -> type:
    return np.int64 if bits <= 62 else object
