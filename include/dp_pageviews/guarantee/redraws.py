"""What one more draw of a day would cost."""

from collections.abc import Sequence
from dataclasses import dataclass

from dp_pageviews.errors import UsageError
from dp_pageviews.ledger.records import Redraw
from dp_pageviews.plan import Plan
from dp_pageviews.policy.guarantee import Cost, next_number, total_of
from dp_pageviews.policy.mechanism import Budget


@dataclass(frozen=True)
class RedrawProposal:
    plan: Plan
    number: int
    spent: Budget
    """Restated in the unit of `plan`."""

    @property
    def total(self) -> Budget:
        return self.spent + self.plan.mechanism.budget

    def confirmed(self, reason: str, by: str) -> Redraw:
        if not reason.strip():
            raise UsageError("A redraw needs a reason.")
        return Redraw(reason=reason, confirmed_by=by, confirmed_total=self.total)


def propose(plan: Plan, earlier: Sequence[Cost]) -> RedrawProposal:
    """`plan` must have the day's k, from bound.py."""
    if not earlier:
        raise UsageError(f"{plan.day} has never been drawn. Use `dp-pageviews run`.")
    if any(cost.unit != plan.mechanism.unit and not cost.assumed for cost in earlier):
        raise UsageError(
            f"{plan.day} was drawn to protect another unit, a device or a visitor. The costs of "
            "the two cannot be added up, so it cannot be redrawn in this way."
        )
    unit = {plan.mechanism.noise: plan.mechanism.contribution_bound}
    return RedrawProposal(plan, next_number(earlier), total_of(earlier, unit))
