"""The k that a day's views were flagged with. The ledger remembers it if the settings forget."""

import logging
import math
from contextlib import suppress
from dataclasses import replace
from datetime import date

from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.plan import Plan
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.settings import Settings

log = logging.getLogger(__name__)


def with_k_of_at_least(plan: Plan, k: int) -> Plan:
    if not plan.mechanism.is_gaussian or k <= plan.mechanism.contribution_bound:
        return plan
    tiers = plan.mechanism.tiers
    if plan.site:  # `tune` chooses a site's τ for its k. With more noise, that τ would be too low.
        factor = math.sqrt(k / plan.mechanism.contribution_bound)
        tiers = tuple(
            t.model_copy(update={"threshold": math.ceil(t.threshold * factor)}) for t in tiers
        )
    return replace(
        plan, mechanism=plan.mechanism.model_copy(update={"contribution_bound": k, "tiers": tiers})
    )


def with_k_of_nearby_days(settings: Settings, plan: Plan) -> Plan:
    """For a first draw, in case k was lowered and client_max_pages_until does not say when.

    The day then keeps the larger k of the nearest drawn days, before it and after it.
    """
    last_change = max(settings.eras.current.client_max_pages_until, default=date.min)
    is_by_cookie = plan.mechanism.is_gaussian and plan.mechanism.unit == "device"
    if not is_by_cookie or plan.day <= last_change:
        return plan
    ledger = Ledger(settings)
    days = [day for day in ledger.days() if day >= CURRENT.first_day and day > last_change]
    before, after = [day for day in days if day < plan.day], [day for day in days if day > plan.day]
    k = max(_first_k(ledger, before[::-1]), _first_k(ledger, after))
    if k > plan.mechanism.contribution_bound:
        log.warning(
            "%s: drawn with k=%d, as the nearest drawn day was. To use the smaller "
            "client_max_pages, say when k changed in eras.current.client_max_pages_until.",
            plan.day,
            k,
        )
    return with_k_of_at_least(plan, k)


def _first_k(ledger: Ledger, days: list[date]) -> int:
    for day in days:
        with suppress(InputError):  # Another day's damage must not block this one.
            mechanisms = [draw.record.mechanism for draw in ledger.draws(day)]
            if ks := [each.contribution_bound for each in mechanisms if each.is_gaussian]:
                return max(ks)
    return 0
