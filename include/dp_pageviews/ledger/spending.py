"""What a day has cost, and what a redraw would add.

The download area counts too, since a ledger can be lost or restored from an old backup.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import UsageError
from dp_pageviews.ledger.draws import Record, Redraw
from dp_pageviews.plan import Plan
from dp_pageviews.policy.mechanism import Budget


@dataclass(frozen=True)
class RedrawProposal:
    plan: Plan
    number: int
    spent: Budget

    @property
    def total(self) -> Budget:
        return self.spent + self.plan.mechanism.budget

    def confirmed(self, reason: str, by: str) -> Redraw:
        if not reason.strip():
            raise UsageError("A redraw needs a reason.")
        return Redraw(reason=reason, confirmed_by=by, confirmed_total=self.total)


def uncounted(records: Sequence[Record], published: set[str]) -> int:
    """How many of the draws with these checksums the last of `records` does not account for."""
    unknown = published - {record.sha256 for record in records}
    return max(0, len(unknown) + len(records) - (records[-1].number if records else 0))


def spent(
    records: Sequence[Record], published: set[str], public: Metadata | None, usual: Budget
) -> tuple[int, Budget]:
    """The number of draws and their cost. A draw known only by its checksum cost the `usual`."""
    number, cost = (records[-1].number, records[-1].total_budget) if records else (0, Budget())
    lost = uncounted(records, published)
    if lost and public and public.sha256 not in {record.sha256 for record in records}:
        # The two histories may overlap. Adding them can overstate the cost, never understate it.
        number, cost = number + public.draw, cost + public.total_budget
        lost = max(0, lost - public.draw)
    return number + lost, sum([usual] * lost, cost)
