"""Each roll-up's state, in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from dp_pageviews.ledger.rollup_state import RollupState
from dp_pageviews.monitoring.scan import ScannedFacts
from dp_pageviews.policy.eras import name_days
from dp_pageviews.policy.periods import Period, ReleaseKey


@dataclass(frozen=True)
class RollupStatus:
    period: Period
    state: Literal["published", "published_with_warnings", "waiting", "failed", "withdrawn"]
    detail: str
    version: int
    rows: int | None
    is_due: bool
    """`rollup` would make or finish a version now."""
    is_stuck: bool
    """Only an operator can release the period."""


def rollup_status(period: Period, all_facts: Mapping[ReleaseKey, ScannedFacts]) -> RollupStatus:
    rule, facts = RollupState(period, all_facts), all_facts.get(period, ScannedFacts())
    published = facts.published
    state: Any = "waiting"
    if rule.stays_down or len(rule.withdrawn) == len(period.days):
        detail = "It sums a withdrawn day, and cannot be made without it."
        return RollupStatus(period, "withdrawn", detail, 0, None, is_due=False, is_stuck=False)
    if rule.is_due:
        detail = "A day has been published since it was made." if published else "Due."
    elif published:
        missing = [day for day in period.days if day not in published.summed]
        notes = [f"without {name_days(missing)}"] if missing else []
        if rule.changed:
            advice = (
                "too late to be summed" if rule.is_final else "which needs `rollup --allow-gaps`"
            )
            notes.append(f"{name_days(rule.changed)} published since, {advice}")
        detail = ", ".join([*notes, *published.warnings])
        state = "published_with_warnings" if detail else "published"
        if not facts.public_stamp:
            state, detail = "failed", "The public file is gone. `rollup --period` restores it."
    elif facts.public_stamp:
        state, detail = "published_with_warnings", "The ledger has no record of this file."
    elif lost := [day for day in rule.gaps if day in rule.published]:
        detail = f"{name_days(lost)} kept no noisy counts. It needs `rollup --allow-gaps`."
    else:
        detail = f"Waiting for {name_days(rule.gaps)}."
    if problem := facts.damage or (facts.failure and facts.failure.message):
        state, detail = "failed", problem
    number, rows = (published.number, published.rows) if published else (0, None)
    return RollupStatus(period, state, detail, number, rows, rule.is_due, rule.is_stuck)
