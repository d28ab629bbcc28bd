"""What a day's draws guarantee together. Costs add up only in one unit, and only of one kind."""

import math
import secrets
from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated, Literal, Self

from dp_pageviews.policy.mechanism import (
    Budget,
    Mechanism,
    NoiseName,
    Part,
    StoredUnit,
    exact,
    unit_of,
)
from dp_pageviews.policy.value import OMITTED_IF_EMPTY, Value

DELTA = 1e-7
GATE_CHANCE = 1e-12
"""The most often that true counts make the gate refuse an honest draw, or a roll-up of it."""
_DECIMALS = 10**9

DrawId = Annotated[str | None, OMITTED_IF_EMPTY]
"""None in what was stored before version 0.4."""


def new_draw_id() -> str:
    """It says nothing about the counts. Two draws with equal files still have different ids."""
    return secrets.token_hex(16)


class Cost(Value):
    """One draw's ρ or ε, for the k pages or m views that it was drawn to protect."""

    draw: int
    noise: NoiseName
    contribution_bound: int
    budget: float
    assumed: bool = False
    """The draw's record is lost, and this is the most that it is likely to have cost."""
    unit: StoredUnit = "device"
    draw_id: DrawId = None
    parts: Annotated[tuple[Part, ...], OMITTED_IF_EMPTY] = ()
    """If the draw has totals: how `budget` is shared among its tables."""
    imported: Annotated[Literal[True] | None, OMITTED_IF_EMPTY] = None
    """Another publisher made the draw, and this is that publisher's statement."""

    @classmethod
    def of(cls, mechanism: Mechanism, draw: int, draw_id: str | None = None) -> Self:
        budget = mechanism.budget.rho or mechanism.budget.epsilon
        bound = mechanism.contribution_bound
        return cls(
            draw=draw,
            noise=mechanism.noise,
            contribution_bound=bound,
            budget=budget,
            unit=mechanism.unit,
            draw_id=draw_id,
            parts=mechanism.parts,
        )

    def restated(self, bound: int) -> Fraction:
        """The noise is what it was, so ρ = k/2σ² and ε = m/λ both grow with the bound."""
        return exact(self.budget) * bound / self.contribution_bound


class Guarantee(Value):
    """Of all the day's draws that have one kind of noise."""

    draws: tuple[int, ...]
    noise: NoiseName
    contribution_bound: int
    protects: str
    budget: Budget
    epsilon: float
    delta: float
    """They are also (epsilon, delta)-differentially private, for the same unit."""


def units_of(costs: Sequence[Cost]) -> dict[NoiseName, int]:
    """For each kind of noise, the unit in which its draws are added up.

    An operator chooses m, so the latest draw's applies. But k is a fact about how the day's views
    were flagged, and no later draw can lower it.
    """
    units = {cost.noise: cost.contribution_bound for cost in costs}
    if ks := [cost.contribution_bound for cost in costs if cost.noise == "discrete_gaussian"]:
        units["discrete_gaussian"] = max(ks)
    return units


def total_of(costs: Sequence[Cost], units: dict[NoiseName, int] | None = None) -> Budget:
    """Each kind's sum in its unit, rounded up."""
    units = units_of(costs) | (units or {})

    def summed(noise: NoiseName) -> float:
        total = sum(cost.restated(units[noise]) for cost in costs if cost.noise == noise)
        return math.ceil(total * _DECIMALS) / _DECIMALS

    return Budget(rho=summed("discrete_gaussian"), epsilon=summed("two_sided_geometric"))


def is_at_least(costs: Sequence[Cost], others: Sequence[Cost]) -> bool:
    """For each kind of noise, in any one unit."""

    def summed(each: Sequence[Cost], noise: NoiseName) -> Fraction:
        return sum((cost.restated(1) for cost in each if cost.noise == noise), Fraction())

    return all(summed(costs, cost.noise) >= summed(others, cost.noise) for cost in others)


def protected_by(costs: Sequence[Cost]) -> str:
    """The unit of `total_of`, in words."""
    units = units_of(costs)
    if len(units) == 1:
        return unit_of(*units.popitem(), costs[-1].unit)
    rho, epsilon = (unit_of(noise, units[noise]) for noise in sorted(units))
    return f"in the Gaussian draws (ρ), {rho}; in the geometric draws (ε), {epsilon}"
