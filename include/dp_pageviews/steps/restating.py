"""Correcting what a published day states, when its k turns out to have been larger."""

from dataclasses import dataclass
from datetime import date

from dp_pageviews.dataset.area import changing_area
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.errors import UsageError
from dp_pageviews.guarantee.bound import note_cookie_k
from dp_pageviews.guarantee.entries import Entry
from dp_pageviews.guarantee.journal import Journal, costs_shown
from dp_pageviews.monitoring.scan import scan
from dp_pageviews.plan import releasable_era
from dp_pageviews.policy.guarantee import Cost, largest_k, total_of
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.publishing.indexes import update_indexes
from dp_pageviews.publishing.stated_totals import raise_stated_totals
from dp_pageviews.settings import Settings


@dataclass(frozen=True)
class Restatement:
    day: date
    k: int
    before: Budget
    after: Budget


def propose_restatement(settings: Settings, day: date, k: int) -> Restatement:
    releasable_era(day)
    costs = costs_shown(settings, day)
    stated_k = largest_k(costs)
    if not costs:
        raise UsageError(f"{day} is not published. Set eras.current.client_max_pages instead.")
    if not stated_k:
        raise UsageError(f"{day} was made from hourly sums, so it has no k.")
    if k < stated_k:
        raise UsageError(f"{day} states k={stated_k}, and a day's k can never be lowered.")
    return Restatement(day, k, total_of(costs), total_of(_with_k(costs, k)))


def restate(settings: Settings, proposal: Restatement, reason: str, by: str) -> None:
    """No count changes. It is safe to repeat, and then finishes what a crash has left."""
    if not reason.strip():
        raise UsageError("Restating a day needs a reason.")
    day = proposal.day
    with changing_area(settings):
        note_cookie_k(settings, day, proposal.k, reason=reason, by=by)
        journal = Journal(settings, day)
        costs = _with_k(costs_shown(settings, day), proposal.k)
        journal.add(Entry(costs=costs))
        raise_stated_totals(settings, day, costs)
        if public := DatasetFolder.of(settings, day).metadata(day):
            update_indexes(settings, public)
    scan(settings)  # The on-call page reads its cache.


def _with_k(costs: list[Cost], k: int) -> tuple[Cost, ...]:
    return tuple(cost.with_larger_k(k) for cost in costs)
