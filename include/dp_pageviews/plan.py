"""What a day's release will be, worked out from settings and public policy alone."""

import hashlib
from dataclasses import dataclass
from datetime import date

from dp_pageviews.errors import UsageError
from dp_pageviews.inputs.countries import load_countries
from dp_pageviews.policy.countries import RISK_TIERS_FROM
from dp_pageviews.policy.eras import CURRENT, HISTORICAL, Era, Table, era_of, today
from dp_pageviews.policy.mechanism import Mechanism, NoiseName, Part, tiers_of
from dp_pageviews.policy.shares import shared_out
from dp_pageviews.policy.totals import CELLS, REFERRER, TABLES
from dp_pageviews.settings import CurrentEraSettings, EraSettings, Settings
from dp_pageviews.settings.sections import TotalsSettings


@dataclass(frozen=True)
class Plan:
    day: date
    era: Era
    method: Era
    """The era whose table and parameters are used: `era`, unless the day's views have expired."""
    parameters: EraSettings
    mechanism: Mechanism
    country_names: dict[str, str]
    fingerprint: str
    """Changes with any setting that shapes the draw."""
    by_title: bool = False
    site: str | None = None
    listed_pages: int | None = None
    """The size of a site's list, once that has been read."""

    @property
    def table(self) -> Table:
        return self.method.table


def known_era(day: date) -> Era:
    try:
        return era_of(day)
    except ValueError as error:
        raise UsageError(str(error)) from None


def releasable_era(day: date) -> Era:
    if day >= today():
        raise UsageError(f"{day} is not over yet in UTC. Release it once it has ended.")
    return known_era(day)


def plan_for(
    settings: Settings, day: date, *, from_hourly: bool = False, with_countries: bool = False
) -> Plan:
    """`with_countries` plans as if a site's input had countries, even if it has none yet."""
    era = releasable_era(day)
    method = HISTORICAL if from_hourly and era is CURRENT else era
    site = settings.site if method is CURRENT else None
    parameters = settings.eras[method.name].on(day)
    noise: NoiseName
    if isinstance(parameters, CurrentEraSettings):
        noise = "discrete_gaussian"
        bound = parameters.max_pages_on(day)
        budget = parameters.rho
        risk_tiers = parameters.risk_tiers and day >= RISK_TIERS_FROM
    else:
        noise = "two_sided_geometric"
        bound = parameters.protected_views
        budget = parameters.epsilon
        risk_tiers = False
    countries = load_countries(settings, day)
    mechanism = Mechanism(
        noise=noise,
        contribution_bound=bound,
        ingestion_threshold=0 if site else parameters.ingestion_threshold,
        unit=settings.unit if site else "device",
        tiers=tiers_of(countries, budget, parameters.release_threshold, risk_tiers=risk_tiers),
    )
    if site and settings.totals.enabled:
        known = settings.known_of_views | ({"country"} if with_countries else set())
        mechanism = _with_totals(mechanism, settings.totals, known)
    shape = (
        mechanism.model_dump_json(),
        parameters.thresholds,
        parameters.threshold_floor,
        sorted(settings.input.agent_types),
    )
    names = {country.code: country.name for country in countries}
    return Plan(
        day,
        era,
        method,
        parameters,
        mechanism,
        {code: names[code] for code in mechanism.countries},
        hashlib.sha256(repr(shape).encode()).hexdigest(),
        site=site.name if site else None,
    )


def _with_totals(mechanism: Mechanism, totals: TotalsSettings, known: set[str]) -> Mechanism:
    """The same ρ, shared among the tables that the site's input allows."""
    weights = totals.shares.model_dump(exclude_none=True)
    for table in TABLES.values():
        # A device can have several addresses, so the client filter does not bound visitors.
        is_unbounded = table.counts_visitors and mechanism.unit == "device"
        if is_unbounded or (table.needs and table.needs not in known):
            weights.pop(table.name, None)
    if "country" not in known:
        del weights[CELLS]
    budgets = shared_out(mechanism.budget.rho, weights)

    (tier,) = mechanism.tiers
    if for_cells := budgets.pop(CELLS, None):
        tier = tier.model_copy(update={"budget": for_cells})
    else:
        tier = tier.model_copy(update={"countries": ()})
    parts = [Part(table=table, budget=budget) for table, budget in budgets.items()]
    names = totals.referrers if REFERRER.name in budgets else {}
    added = [(REFERRER.name, name) for name in names if name not in mechanism.fixed_keys(REFERRER)]
    return mechanism.model_copy(
        update={"tiers": (tier,), "totals": tuple(parts), "added_keys": tuple(added)}
    )
