"""Sharing a day's ρ among a site's tables."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import TypeVar

from dp_pageviews.policy.mechanism import exact

K = TypeVar("K")

_STEPS = 10**9  # So that every share is a short decimal, which a float holds exactly as written.


def shared_out(rho: float, weights: Mapping[K, float]) -> dict[K, float]:
    """Shares ρ in proportion to the weights. The budgets never add up to more than ρ."""
    steps = math.floor(exact(rho) * _STEPS)
    total = sum(map(exact, weights.values()))
    shares = {key: math.floor(steps * exact(weight) / total) for key, weight in weights.items()}
    largest = max(shares, key=lambda key: shares[key])
    shares[largest] += steps - sum(shares.values())
    return {key: float(Fraction(share, _STEPS)) for key, share in shares.items()}
