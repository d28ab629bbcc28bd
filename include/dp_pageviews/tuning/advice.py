"""Advice as settings that are ready to paste. It leaves the days that are drawn as they were."""

from collections.abc import Mapping
from datetime import date, timedelta

from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.plan import Plan
from dp_pageviews.policy.eras import era_of
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy.accounting import guarantees_of
from dp_pageviews.settings import Settings


def as_settings(
    settings: Settings, plan: Plan, values: Mapping[str, float], k: int | None = None
) -> str:
    """Once an era has a drawn day or a change, new values need a date."""
    era = plan.method.name
    start = _first_day_to_change(settings, plan)
    lines = [f"{name} = {value}" for name, value in values.items()]
    if start is None:
        of_k = [f"client_max_pages = {k}"] if k else []
        return "\n".join([f"[eras.{era}]", *of_k, *lines])
    lines = [f"[[eras.{era}.changes]]", f"from = {start}", *lines]
    current = settings.eras.current
    if k and k != current.client_max_pages:
        until = {**current.client_max_pages_until, start: current.max_pages_on(start)}
        changes = ", ".join(f"{day} = {earlier_k}" for day, earlier_k in sorted(until.items()))
        of_k = [f"client_max_pages = {k}", f"client_max_pages_until = {{ {changes} }}"]
        lines = [f"[eras.{era}]", *of_k, *lines]
    return "\n".join(lines)


def epsilon_of(mechanism: Mechanism, budget: float, k: int | None = None) -> float:
    """Returns the ε of one day with this ρ or ε."""
    bound = k or mechanism.contribution_bound
    cost = Cost(draw=1, noise=mechanism.noise, contribution_bound=bound, budget=budget)
    return guarantees_of([cost])[0].epsilon


def _first_day_to_change(settings: Settings, plan: Plan) -> date | None:
    drawn = [day for day in Ledger(settings).days() if era_of(day) is plan.era]
    starts = [change["from"] for change in settings.eras[plan.method.name].changes]
    if drawn:
        starts.append(drawn[-1] + timedelta(days=1))
    return max(starts, default=None)
