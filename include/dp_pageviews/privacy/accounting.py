"""A day's guarantees, with the tight ε at DELTA for its Gaussian draws.

Neighbouring inputs differ by 1 in k cells. With noise X₁ … Xₖ in those cells, the privacy loss of a
draw is L = (k + 2ΣXᵢ) / 2σ², and the losses of all tables and draws add. They are
(ε, δ)-private exactly when δ >= E[max(0, 1 - exp(ε - L))]. This computes the distribution of L on a
fine grid, rounding every loss up, and so finds the least such ε or one slightly above it.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from dp_pageviews.policy.guarantee import DELTA, GATE_CHANCE, Cost, Guarantee, total_of, units_of
from dp_pageviews.policy.mechanism import Part, unit_of
from dp_pageviews.policy.totals import CELLS

Floats = NDArray[np.float64]

_GATE_SHARE = 0.003 * DELTA
_STEP = 1e-4
_REACH = 12  # Standard deviations. Less than 1e-32 of the noise lies beyond.
_SLACK = 1e-4  # Of δ: far more than the cut tails and floating point can take.


def guarantees_of(costs: Sequence[Cost]) -> tuple[Guarantee, ...]:
    guarantees = []
    for noise, bound in units_of(costs).items():
        of_kind = [cost for cost in costs if cost.noise == noise]
        budget = total_of(of_kind)
        if noise == "discrete_gaussian":
            tables = [table for cost in of_kind for table in _tables_of(cost, bound)]
            epsilon = least_epsilon(tables, DELTA - _GATE_SHARE)
            delta = _with_gate(epsilon, len(of_kind), _GATE_SHARE)
        else:  # The noise alone has δ=0, so the gate may have all of DELTA.
            epsilon = budget.epsilon
            delta = _with_gate(epsilon, len(of_kind), DELTA)
        guarantees.append(
            Guarantee(
                draws=tuple(cost.draw for cost in of_kind),
                noise=noise,
                contribution_bound=bound,
                protects=unit_of(noise, bound, of_kind[-1].unit),
                budget=budget,
                epsilon=epsilon,
                delta=delta,
            )
        )
    return tuple(guarantees)


def _tables_of(cost: Cost, k: int) -> list[tuple[float, int]]:
    """Returns each table's σ², and how many of its counts a reader of k pages changes."""
    parts = cost.parts or [Part(table=CELLS, budget=cost.budget)]
    return [
        (part.counts_changed(cost.contribution_bound) / (2 * part.budget), part.counts_changed(k))
        for part in parts
    ]


def _with_gate(epsilon: float, draws: int, gate_share: float) -> float:
    """A gate that refuses with chance β on any valid input adds (1 + e^ε)β to δ, for each draw.

    If that does not fit in the gate's share of DELTA, δ is raised.
    """
    gate = (1 + math.exp(min(epsilon, 50))) * GATE_CHANCE * draws
    return DELTA if gate <= gate_share else min(1, DELTA + gate)


def least_epsilon(tables: Sequence[tuple[float, int]], delta: float) -> float:
    """Returns ε for tables of that σ² and that many changed counts, rounded up to 0.001."""
    starts, chances = zip(*(_loss(variance, k) for variance, k in tables), strict=True)
    chance = reduce(_convolve, chances)
    loss = (sum(starts) + np.arange(len(chance))) * _STEP
    low, high = 0, math.ceil(1000 * loss[-1])
    while low < high:
        middle = (low + high) // 2
        if chance @ -np.expm1(np.minimum(0, middle / 1000 - loss)) <= delta * (1 - _SLACK):
            high = middle
        else:
            low = middle + 1
    return float(high) / 1000


def _loss(variance: float, k: int) -> tuple[int, Floats]:
    """The first step of the grid that one draw's loss can take, and the chance of each from it."""
    reach = math.ceil(_REACH * variance**0.5)
    one = np.exp(-(np.arange(-reach, reach + 1) ** 2) / (2 * variance))
    size = 2 * k * reach + 1
    padded = 1 << size.bit_length()
    chance = np.fft.irfft(np.fft.rfft(one / one.sum(), padded) ** k)[:size]
    total = np.arange(size) - k * reach
    near = np.abs(total) <= _REACH * (k * variance) ** 0.5 + 1
    steps = np.ceil((k + 2 * total[near]) / (2 * variance) / _STEP).astype(np.int64)
    return int(steps[0]), np.bincount(steps - steps[0], chance[near]).astype(np.float64)


def _convolve(one: Floats, other: Floats) -> Floats:
    size = len(one) + len(other) - 1
    padded = 1 << size.bit_length()
    return np.fft.irfft(np.fft.rfft(one, padded) * np.fft.rfft(other, padded))[:size]
