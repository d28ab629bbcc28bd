"""What a range of days costs a reader who comes on every one of them.

The days' ρ add up, and so do their ε. A sum of ρ becomes (ε, δ) by the conversion of Canonne,
Kamath and Steinke (2020, Proposition 12), which holds whatever the noise of each day was.
The gate may refuse a day, and that adds to δ: see `DayCost.gate_delta`.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

from dp_pageviews.policy.guarantee import DELTA, GATE_CHANCE, Cost, total_of, units_of
from dp_pageviews.policy.mechanism import Budget, IdUnit, Unit, exact
from dp_pageviews.policy.value import Value

NOISE_DELTA = DELTA / 2  # The other half is left for the gate.
_TINY_DELTA = 1e-12
_ORDERS = [1 + 1.02**step / 1000 for step in range(800)]  # Any Rényi order gives a true bound.
_READERS = {
    "device": "one device, on one cookie domain",
    "visitor": "one visitor, that is an IP address with a user agent",
}


class DayCost(Value):
    """What all of a day's draws with one kind of noise have cost."""

    protects: str
    """Costs are added only if this is equal."""
    budget: Budget
    draws: int

    @property
    def gate_delta(self) -> float:
        """Returns the η for which the day is like its noise alone, except with a chance of η.

        Let the noise be (e, d)-private. Up to e, a gate that refuses with chance β raises δ by at
        most (1 + exp(e))β. Beyond e, δ is no larger than it is at e. So δ grows by at most their
        sum with d, at every ε. As a chance of failing outright, that is (1 + exp(e)) / 2 times as
        much, since (e, d)-private outputs overlap by at least 2(1 - d) / (1 + exp(e)).
        """
        epsilon = self.budget.epsilon or epsilon_for(self.budget.rho, _TINY_DELTA)
        growth = 1 + math.exp(min(epsilon, 50))
        raised_by = _TINY_DELTA + self.draws * growth * GATE_CHANCE
        return raised_by * growth / (2 * (1 - _TINY_DELTA))


class RangeGuarantee(Value):
    protects: str
    days: int
    draws: int
    rho: float
    """This is 0 for geometric noise."""
    epsilon: float
    delta: float


def day_costs(costs: Sequence[Cost]) -> list[DayCost]:
    """Returns one for each kind of noise among the costs of a day's draws."""
    found = []
    for noise, bound in units_of(costs).items():
        own = [cost for cost in costs if cost.noise == noise]
        protects = (
            _reader(own[-1].unit) if own[-1].is_gaussian else f"any {bound} views of each day"
        )
        found.append(DayCost(protects=protects, budget=total_of(own), draws=len(own)))
    return found


def range_guarantees(by_day: Mapping[date, Iterable[DayCost]]) -> list[RangeGuarantee]:
    """Returns one for each unit, in the order in which the days have them."""
    by_unit = defaultdict(list)
    for day in sorted(by_day):
        for cost in by_day[day]:
            by_unit[cost.protects].append(cost)
    return [_added_up(protects, costs) for protects, costs in by_unit.items()]


def epsilon_for(rho: float, delta: float) -> float:
    """Returns an ε for which ρ-zCDP gives (ε, δ), rounded up to two decimals."""
    least = min(
        order * rho + math.log(1 - 1 / order) - math.log(delta * order) / (order - 1)
        for order in _ORDERS
    )
    return math.ceil(100 * max(0, least)) / 100


def _reader(unit: Unit) -> str:
    return f"one visitor, that is {unit}" if isinstance(unit, IdUnit) else _READERS[unit]


def _added_up(protects: str, costs: Sequence[DayCost]) -> RangeGuarantee:
    rho = float(sum(exact(cost.budget.rho) for cost in costs))
    epsilon = float(sum(exact(cost.budget.epsilon) for cost in costs))
    gate_delta = sum(days * cost.gate_delta for cost, days in Counter(costs).items())
    return RangeGuarantee(
        protects=protects,
        days=len(costs),
        draws=sum(cost.draws for cost in costs),
        rho=rho,
        epsilon=epsilon_for(rho, NOISE_DELTA) if rho else epsilon,
        delta=min(1, max(DELTA, NOISE_DELTA + gate_delta)),
    )
