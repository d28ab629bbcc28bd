"""The k that a day's views were flagged with. The ledger remembers it if the settings forget."""

import logging
from contextlib import suppress
from dataclasses import replace

from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.plan import Plan
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.settings import Settings

log = logging.getLogger(__name__)


def with_k_of_at_least(plan: Plan, k: int) -> Plan:
    if not plan.mechanism.is_gaussian or k <= plan.mechanism.contribution_bound:
        return plan
    return replace(plan, mechanism=plan.mechanism.model_copy(update={"contribution_bound": k}))


def with_k_of_nearby_days(settings: Settings, plan: Plan) -> Plan:
    """For a first draw, in case k was lowered and client_max_pages_until does not say when.

    A backfilled day then gets the larger k of the drawn days before and after it.
    """
    last_change = max(settings.eras.current.client_max_pages_until, default=None)
    if not plan.mechanism.is_gaussian or (last_change and plan.day <= last_change):
        return plan
    ledger = Ledger(settings)
    days = [day for day in ledger.days() if day >= CURRENT.first_day]
    days = [day for day in days if not last_change or day > last_change]
    before, after = [day for day in days if day < plan.day], [day for day in days if day > plan.day]
    k = 0
    for day in (*before[-1:], *after[:1]):
        with suppress(InputError):  # Another day's damage must not block this one.
            mechanisms = (draw.record.mechanism for draw in ledger.draws(day))
            k = max([k, *(each.contribution_bound for each in mechanisms if each.is_gaussian)])
    if k > plan.mechanism.contribution_bound:
        log.warning(
            "%s: a nearby day was drawn with k=%d, which is more than client_max_pages. %sSay "
            "when k changed in eras.current.client_max_pages_until.",
            plan.day,
            k,
            "This day is drawn with that k too. " if after else "",
        )
    return with_k_of_at_least(plan, k) if after else plan
