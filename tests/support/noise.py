"""The real sampler on repeatable random words, for tests that are about something else.

Such a test would otherwise fail now and then, for example when an empty cell passes its threshold.
"""

import zlib

import numpy as np

from dp_pageviews.privacy import sampler

_words = []


def repeat_noise_of(test_name):
    _words[:] = [np.random.default_rng(zlib.crc32(test_name.encode()))]


def sample(noise, size):
    """Outside a test, as in a benchmark, the words come from the operating system."""
    if not _words:
        return sampler.sample(noise, size)
    bits = sampler.WORD_BITS
    return sampler.invert(noise, size, lambda n: _words[0].integers(1 << bits, size=n), bits)
