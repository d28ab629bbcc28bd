"""The full description of one day's mechanism. Everything in it is public."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Annotated, Literal

from pydantic import Field, field_validator

from dp_pageviews.policy.countries import Country, Risk
from dp_pageviews.policy.totals import CELLS, TABLES, TotalsTable
from dp_pageviews.policy.value import OMITTED_IF_EMPTY, Value

NoiseName = Literal["discrete_gaussian", "two_sided_geometric"]


class IdUnit(Value):
    """A visitor in a table of events."""

    visitor: str
    """The expression that gives the id."""
    visitor_is: str

    def __str__(self) -> str:
        return f"{self.visitor_is} ({self.visitor})"


Unit = Literal["device", "visitor"] | IdUnit
"""Whose pages k bounds: a device's, by the client filter, a visitor's in a log, or an id's."""
StoredUnit = Annotated[Unit, Field(exclude_if=lambda unit: unit == "device")]

# Wikimedia's (ρ, τ) for the countries that the paper leaves out.
RISK_TIERS = {Risk.MEDIUM: (6.166e-4, 550), Risk.HIGHER: (1.546e-4, 1000)}
NO_THRESHOLD = -(10**9)
FOR_EACH_DOMAIN = (
    "; each cookie domain has its own bound, so a device that reads on two domains counts twice"
)
"""Ends a device's unit. JSON from before version 0.5 names the same unit without these words."""


def exact(number: float) -> Fraction:
    """The decimal as it was written: 0.015 is 3/200, not the float nearest to it."""
    return Fraction(str(number))


def unit_of(noise: NoiseName, bound: int, unit: Unit = "device") -> str:
    if isinstance(unit, IdUnit):
        return (
            f"one visitor's day, counted for at most {bound} pages; a visitor is {unit}, so "
            "someone who has several of those counts once for each"
        )
    if unit == "visitor":
        return (
            f"one visitor's day, counted for at most {bound} pages; a visitor is an IP address "
            "(for IPv6, its /64) and a user agent, so someone who changes address counts twice"
        )
    if noise == "discrete_gaussian":
        return f"one device's day, as its cookie bounds it to {bound} pages{FOR_EACH_DOMAIN}"
    return f"any {bound} views of one day"


class Budget(Value):
    """Privacy loss. The two kinds protect different units, so they are summed apart."""

    rho: float = 0
    epsilon: float = 0

    def __add__(self, other: "Budget") -> "Budget":
        return Budget(
            rho=float(exact(self.rho) + exact(other.rho)),
            epsilon=float(exact(self.epsilon) + exact(other.epsilon)),
        )

    def __str__(self) -> str:
        parts = [f"{name}={n:.10g}" for name, n in (("ρ", self.rho), ("ε", self.epsilon)) if n]
        return " + ".join(parts) or "none"


class Tier(Value):
    """Countries that share a budget (ρ or ε) and a release threshold τ."""

    name: str
    budget: float
    threshold: int
    countries: tuple[str, ...]


EVERYWHERE = "ALL"
"""In place of a country, in a table that names none."""


class Part(Value):
    """One table's share of a draw's ρ."""

    table: str
    budget: float

    @field_validator("table")
    @classmethod
    def _is_declared(cls, table: str) -> str:
        if table != CELLS and table not in TABLES:
            raise ValueError("unknown table")
        return table

    def counts_changed(self, k: int) -> int:
        """How many of its counts one reader can change, each by 1."""
        if self.table != CELLS and TABLES[self.table].counts_visitors:
            return 1
        return k


class Mechanism(Value):
    noise: NoiseName
    contribution_bound: int
    """The paper's k (pages of a device) for Gaussian noise, its m (views) for geometric noise."""
    ingestion_threshold: int
    """This is 0 for a site, whose pages come from a public list."""
    tiers: tuple[Tier, ...]
    """The tier with the lowest risk comes first."""
    unit: StoredUnit = "device"
    totals: Annotated[tuple[Part, ...], OMITTED_IF_EMPTY] = ()
    """A site's other tables. `tiers` then have only what is left of the day's ρ."""
    added_keys: Annotated[tuple[tuple[str, str], ...], OMITTED_IF_EMPTY] = ()
    """Pairs of a table and a key that the settings add to the declared ones."""

    def fixed_keys(self, table: TotalsTable) -> tuple[str, ...]:
        """It is empty for a table by country or by page."""
        if isinstance(table.keys, tuple):
            return (*table.keys, *(key for name, key in self.added_keys if name == table.name))
        return ()

    @property
    def is_gaussian(self) -> bool:
        return self.noise == "discrete_gaussian"

    @property
    def has_page_list(self) -> bool:
        """Whether the pages come from a list, and not from public totals."""
        return self.ingestion_threshold == 0

    @property
    def budget(self) -> Budget:
        """The budget of all its tables. Of the tiers, the largest counts, and not the sum."""
        if self.totals:
            return Budget(rho=float(sum(exact(part.budget) for part in self.parts)))
        largest = max(tier.budget for tier in self.tiers)
        return Budget(rho=largest) if self.is_gaussian else Budget(epsilon=largest)

    @property
    def parts(self) -> tuple[Part, ...]:
        """Each table's share of the budget, if there are totals.

        Without countries, there are no cells to measure.
        """
        if not self.totals or not self.countries:
            return self.totals
        largest = max(tier.budget for tier in self.tiers)
        return (*self.totals, Part(table=CELLS, budget=largest))

    def of_total(self, part: Part) -> "Mechanism":
        """The mechanism of one table of totals, which has no threshold."""
        countries = self.tiers[0].countries if TABLES[part.table].is_by_country else (EVERYWHERE,)
        tier = Tier(
            name=part.table, budget=part.budget, threshold=NO_THRESHOLD, countries=countries
        )
        bound = part.counts_changed(self.contribution_bound)
        return self.model_copy(update={"contribution_bound": bound, "tiers": (tier,), "totals": ()})

    @property
    def countries(self) -> list[str]:
        return sorted(code for tier in self.tiers for code in tier.countries)

    @property
    def reader(self) -> str:
        """One word for the unit."""
        return "device" if self.unit == "device" else "visitor"

    @property
    def protects(self) -> str:
        return unit_of(self.noise, self.contribution_bound, self.unit)

    def noise_parameter(self, tier: Tier) -> Fraction:
        """σ² = k/2ρ, or the scale λ = m/ε."""
        return self.contribution_bound / (exact(tier.budget) * (2 if self.is_gaussian else 1))


def tiers_of(
    countries: Iterable[Country], budget: float, threshold: int, *, risk_tiers: bool
) -> tuple[Tier, ...]:
    """A riskier tier never gets more budget or a lower threshold than the lower-risk one."""
    parameters = {Risk.LOWER: (budget, threshold)} | (RISK_TIERS if risk_tiers else {})
    ordered = sorted(countries, key=lambda country: country.code)
    tiers = []
    for risk, (its_budget, its_threshold) in parameters.items():
        codes = tuple(country.code for country in ordered if country.risk == risk)
        if codes:
            tier = Tier(
                name=risk.name.lower(),
                budget=min(budget, its_budget),
                threshold=max(threshold, its_threshold),
                countries=codes,
            )
            tiers.append(tier)
    return tuple(tiers)
