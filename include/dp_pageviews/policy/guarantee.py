"""What a day's draws guarantee together. Costs add up only in one unit, and only of one kind."""

import math
import secrets
from collections.abc import Iterable, Sequence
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

    @property
    def is_gaussian(self) -> bool:
        return self.noise == "discrete_gaussian"

    def with_larger_k(self, k: int) -> Self:
        """What the same noise costs if a reader may have had k pages."""
        bound = self.contribution_bound
        if not self.is_gaussian or k <= bound:
            return self
        parts = []
        for part in self.parts:
            budget = exact(part.budget) * part.counts_changed(k) / part.counts_changed(bound)
            parts.append(Part(table=part.table, budget=_rounded_up(budget)))
        changes = {"contribution_bound": k, "budget": _rounded_up(self.restated(k))}
        return self.model_copy(update={**changes, "parts": tuple(parts)})

    def restated(self, bound: int) -> Fraction:
        """The noise is what it was, so ρ = k/2σ² and ε = m/λ both grow with the bound."""
        return exact(self.budget) * bound / self.contribution_bound


class Guarantee(Value):
    """The guarantee of all the day's draws that have one kind of noise."""

    draws: tuple[int, ...]
    noise: NoiseName
    contribution_bound: int
    protects: str
    budget: Budget
    epsilon: float
    delta: float
    """They are also (epsilon, delta)-differentially private, for the same unit."""


def units_of(costs: Sequence[Cost]) -> dict[NoiseName, int]:
    """Returns, for each kind of noise, the unit in which its draws are added up.

    An operator chooses m, so the latest draw's applies. But k is a fact about how the day's views
    were flagged, and no later draw can lower it.
    """
    units = {cost.noise: cost.contribution_bound for cost in costs}
    if k := largest_k(costs):
        units["discrete_gaussian"] = k
    return units


def total_of(costs: Sequence[Cost], units: dict[NoiseName, int] | None = None) -> Budget:
    """Each kind's sum in its unit, rounded up."""
    units = units_of(costs) | (units or {})

    def summed(noise: NoiseName) -> float:
        total = cost_per_unit(_of_kind(costs, noise)) * units.get(noise, 0)
        return _rounded_up(total)

    return Budget(rho=summed("discrete_gaussian"), epsilon=summed("two_sided_geometric"))


def cost_per_unit(costs: Sequence[Cost]) -> Fraction:
    """Returns the cost for one page or one view. The costs are of one kind of noise."""
    return sum((cost.restated(1) for cost in costs), Fraction())


def is_at_least(costs: Sequence[Cost], others: Sequence[Cost]) -> bool:
    """Whether a file that states `costs` states no less than `others`, and for no smaller k."""
    for noise in {cost.noise for cost in others}:
        if cost_per_unit(_of_kind(costs, noise)) < cost_per_unit(_of_kind(others, noise)):
            return False
    return largest_k(costs) >= largest_k(others)


def largest_k(costs: Iterable[Cost]) -> int:
    """Returns the largest k, or 0 if none of the draws had Gaussian noise."""
    return max((cost.contribution_bound for cost in costs if cost.is_gaussian), default=0)


def next_number(costs: Sequence[Cost]) -> int:
    """Returns the number of a draw that follows these."""
    return 1 + max((cost.draw for cost in costs), default=0)


def _of_kind(costs: Sequence[Cost], noise: NoiseName) -> list[Cost]:
    return [cost for cost in costs if cost.noise == noise]


def _rounded_up(budget: Fraction) -> float:
    return math.ceil(budget * _DECIMALS) / _DECIMALS


def protected_by(costs: Sequence[Cost]) -> str:
    """The unit of `total_of`, in words."""
    units = units_of(costs)
    if len(units) == 1:
        return unit_of(*units.popitem(), costs[-1].unit)
    rho, epsilon = (unit_of(noise, units[noise]) for noise in sorted(units))
    return f"in the Gaussian draws (ρ), {rho}; in the geometric draws (ε), {epsilon}"
