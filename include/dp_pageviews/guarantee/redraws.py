"""What one more draw of a day would cost."""

from collections.abc import Sequence
from dataclasses import dataclass

from dp_pageviews.errors import UsageError
from dp_pageviews.ledger.records import Redraw
from dp_pageviews.plan import Plan
from dp_pageviews.policy.guarantee import Cost, next_number, protected_by, total_of
from dp_pageviews.policy.mechanism import Budget

_LONGEST_NOTE = 300


@dataclass(frozen=True)
class RedrawProposal:
    plan: Plan
    number: int
    spent: Budget
    """Restated in the unit of `plan`."""

    @property
    def total(self) -> Budget:
        return self.spent + self.plan.mechanism.budget

    def confirmed(self, reason: str, by: str, public_note: str = "") -> Redraw:
        if not reason.strip():
            raise UsageError("A redraw needs a reason.")
        note = " ".join(public_note.split())
        if len(note) > _LONGEST_NOTE or not note.isprintable():
            raise UsageError(f"A public note must be text of at most {_LONGEST_NOTE} characters.")
        return Redraw(
            reason=reason, confirmed_by=by, confirmed_total=self.total, public_note=note or None
        )


def propose(plan: Plan, earlier: Sequence[Cost]) -> RedrawProposal:
    """`plan` must have the day's k, from bound.py."""
    if not earlier:
        raise UsageError(f"{plan.day} has never been drawn. Use `dp-pageviews run`.")
    if any(cost.unit != plan.mechanism.unit and not cost.assumed for cost in earlier):
        raise UsageError(
            f"{plan.day} was drawn to protect another unit: {protected_by(earlier)}. The costs of "
            "the two cannot be added up, so it cannot be redrawn in this way."
        )
    unit = {plan.mechanism.noise: plan.mechanism.contribution_bound}
    return RedrawProposal(plan, next_number(earlier), total_of(earlier, unit))
