"""Correcting what a published day states, when its k turns out to have been larger."""

from dataclasses import dataclass
from datetime import date

from dp_pageviews.dataset.area import changing_area
from dp_pageviews.errors import UsageError
from dp_pageviews.guarantee.bound import note_restated_k
from dp_pageviews.guarantee.journal import costs_shown
from dp_pageviews.monitoring.scan import scan
from dp_pageviews.plan import releasable_era
from dp_pageviews.policy.guarantee import largest_k, total_of
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.publishing import mending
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
    raised = [cost.with_larger_k(k) for cost in costs]
    return Restatement(day, k, total_of(costs), total_of(raised))


def restate(settings: Settings, proposal: Restatement, reason: str, by: str) -> None:
    """No count changes. It is safe to repeat, and `mend` finishes what a crash has left."""
    if not reason.strip():
        raise UsageError("Restating a day needs a reason.")
    with changing_area(settings):
        note_restated_k(settings, proposal.day, proposal.k, reason, by)
        mending.state_true_cost(settings, proposal.day)  # Even if its JSON is lost.
    mending.raise_understated_costs(settings)
    scan(settings)  # The on-call page reads its cache.
