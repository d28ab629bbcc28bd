import itertools
import os
import random
from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest

from dp_pageviews.privacy import sampler
from dp_pageviews.privacy.sampler import (
    UNDECIDED,
    DiscreteGaussian,
    TwoSidedGeometric,
    decide,
    invert,
    sample,
)
from tests.support.statistics import GAUSSIAN, GEOMETRIC_30, GEOMETRIC_300, has_scale, has_shape

PAPERS = [GAUSSIAN, GEOMETRIC_30, GEOMETRIC_300]
NARROW = [
    DiscreteGaussian(Fraction(1, 2)),
    DiscreteGaussian(Fraction(7, 3)),
    TwoSidedGeometric(Fraction(3, 2)),
]


@pytest.fixture(autouse=True)
def precision():
    with mpmath.workprec(500):
        yield


@cache
def exact_cdf(noise, x):
    """From closed forms in another library, so that it shares nothing with the sampler."""
    if x >= 0:
        return 1 - exact_cdf(noise, -x - 1)
    if isinstance(noise, TwoSidedGeometric):
        ratio = mpmath.exp(-mpmath.mpf(noise.scale.denominator) / noise.scale.numerator)
        return ratio**-x / (1 + ratio)
    variance = mpmath.mpf(noise.sigma_squared.numerator) / noise.sigma_squared.denominator
    q = mpmath.exp(-1 / (2 * variance))
    terms = range(-x, -x + 30 * int(variance**0.5 + 1))
    return mpmath.fsum(q ** (n * n) for n in terms) / mpmath.jtheta(3, 0, q)


def lies_in_step(noise, x, prefix, bits):
    scale = mpmath.mpf(2) ** bits
    return exact_cdf(noise, x - 1) * scale <= prefix and prefix + 1 <= exact_cdf(noise, x) * scale


class OutOfWordsError(Exception):
    pass


def feed(noise, words, width):
    """What the whole sampler makes of these words, or None if it asks for more."""
    stream = iter(words)

    def draw(size):
        word = next(stream, None)
        if word is None:
            raise OutOfWordsError
        return np.array([word])

    try:
        return int(invert(noise, 1, draw, width)[0])
    except OutOfWordsError:
        return None


@pytest.mark.parametrize("noise", NARROW + PAPERS[:2], ids=str)
@pytest.mark.parametrize("width", [2, 3])
def test_every_sequence_of_narrow_words_is_decided_correctly(noise, width):
    """Walks the whole tree of words, past the depth at which machine integers run out."""
    depth = (66 if noise in NARROW else 15) // width
    pending, mass = [()], {}
    for level in range(1, depth + 1):
        bits, undecided = level * width, []
        for earlier, word in itertools.product(pending, range(1 << width)):
            words = (*earlier, word)
            x = feed(noise, words, width)
            if x is None:
                undecided.append(words)
            else:
                assert lies_in_step(noise, x, as_integer(words, width), bits)
                mass[x] = mass.get(x, 0) + mpmath.mpf(2) ** -bits
        pending = undecided

    # Each value has its exact probability, but for the two words that straddle its ends.
    word = mpmath.mpf(2) ** -bits
    assert abs(sum(mass.values()) + len(pending) * word - 1) < word
    for x in range(min(mass) - 2, max(mass) + 3):
        assert 0 <= exact_cdf(noise, x) - exact_cdf(noise, x - 1) - mass.get(x, 0) <= 2 * word
    assert {(0,) * depth, ((1 << width) - 1,) * depth} <= set(pending)  # The tails stay open.


def as_integer(words, width):
    return sum(word << (width * place) for place, word in enumerate(reversed(words)))


@pytest.mark.parametrize("noise", PAPERS, ids=str)
def test_every_first_word_of_full_width_is_decided_correctly(noise):
    decided = decide(noise, np.arange(1 << 16), 16)
    settled = np.flatnonzero(decided != UNDECIDED)
    assert len(settled) > 0.9 * (1 << 16)
    for x in np.unique(decided[settled]).tolist():
        words = np.flatnonzero(decided == x)
        assert lies_in_step(noise, x, int(words[0]), 16) and lies_in_step(
            noise, x, int(words[-1]), 16
        )


@pytest.mark.parametrize("noise", PAPERS[:2], ids=str)
@pytest.mark.parametrize("extreme", [0, 0xFFFF])
def test_the_tails_are_not_cut_off(noise, extreme):
    words = [extreme] * 10 + [0x8000, 0x1234]
    x = feed(noise, words, 16)
    assert lies_in_step(noise, x, as_integer(words, 16), 16 * len(words))
    assert abs(x) > (250 if noise is GAUSSIAN else 3000)


def test_a_word_that_hugs_a_step_is_settled_on_either_side():
    edge = int(exact_cdf(GAUSSIAN, 89) * 2**128)
    for prefix, x in ((edge - 1, 89), (edge + 1, 90)):
        words = [prefix >> shift & 0xFFFF for shift in range(112, -1, -16)]
        assert feed(GAUSSIAN, words, 16) == x


@pytest.mark.parametrize("noise", PAPERS, ids=str)
def test_samples_have_the_true_scale_and_not_one_5_percent_off(noise):
    samples = sample(noise, 2_000_000)
    assert has_scale(samples, noise) and has_shape(samples, noise)
    for wrong in (0.95, 1.05):
        assert not has_scale(samples, noise, wrong) and not has_shape(samples, noise, wrong)


def test_samples_that_take_many_rounds_keep_their_places():
    rng = np.random.default_rng(1)
    samples = invert(GAUSSIAN, 400_000, lambda size: rng.integers(4, size=size), 2)
    assert has_shape(samples, GAUSSIAN) and has_shape(samples[:100_000], GAUSSIAN)


def test_noise_comes_from_the_operating_system_and_takes_no_seed(monkeypatch):
    def seeded():
        random.seed(0)
        np.random.seed(0)
        return sample(GAUSSIAN, 100).tolist()

    assert seeded() != seeded()
    monkeypatch.setattr(os, "urandom", lambda size: b"\x80" * size)
    assert sampler.sample(GAUSSIAN, 100).tolist() == [0] * 100
