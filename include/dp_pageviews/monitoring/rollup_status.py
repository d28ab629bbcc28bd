"""Each roll-up's state, in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from dp_pageviews.ledger.facts import VersionFacts
from dp_pageviews.ledger.rollup_state import RollupState
from dp_pageviews.monitoring.scan import ScannedFacts
from dp_pageviews.policy.eras import name_days
from dp_pageviews.policy.periods import Period, ReleaseKey

State = Literal["published", "published_with_warnings", "waiting", "failed", "withdrawn"]


@dataclass(frozen=True)
class RollupStatus:
    period: Period
    state: State
    detail: str
    version: int
    rows: int | None
    is_due: bool
    """`rollup` would make or finish a version now."""
    is_stuck: bool
    """Only an operator can release the period."""


def rollup_status(period: Period, all_facts: Mapping[ReleaseKey, ScannedFacts]) -> RollupStatus:
    rule = RollupState(period, all_facts)
    facts = all_facts.get(period, ScannedFacts())
    if rule.stays_down or len(rule.withdrawn) == len(period.days):
        detail = "It sums a withdrawn day, and cannot be made without it."
        return RollupStatus(period, "withdrawn", detail, 0, None, is_due=False, is_stuck=False)
    state, detail = _state(rule, facts)
    published = facts.published
    if published is None:
        return RollupStatus(period, state, detail, 0, None, rule.is_due, rule.is_stuck)
    return RollupStatus(
        period, state, detail, published.number, published.rows, rule.is_due, rule.is_stuck
    )


def _state(rule: RollupState, facts: ScannedFacts) -> tuple[State, str]:
    if facts.damage:
        return "failed", facts.damage
    if facts.failure:
        return "failed", facts.failure.message
    if rule.is_due and facts.published:
        return "waiting", "A day has been published since it was made."
    if rule.is_due:
        return "waiting", "Due."
    if facts.published and not facts.public_stamp:
        return "failed", "The public file is gone. `rollup --period` restores it."
    if facts.published:
        return _state_of_published(rule, facts.published)
    if facts.public_stamp:
        return "published_with_warnings", "The ledger has no record of this file."
    return "waiting", _what_it_waits_for(rule)


def _state_of_published(rule: RollupState, published: VersionFacts) -> tuple[State, str]:
    notes = []
    if missing := [day for day in rule.period.days if day not in published.summed]:
        notes.append(f"without {name_days(missing)}")
    if rule.changed:
        advice = "too late to be summed" if rule.is_final else "which needs `rollup --allow-gaps`"
        notes.append(f"{name_days(rule.changed)} published since, {advice}")
    notes += published.warnings
    if notes:
        return "published_with_warnings", ", ".join(notes)
    return "published", ""


def _what_it_waits_for(rule: RollupState) -> str:
    if lost := [day for day in rule.gaps if day in rule.published]:
        return f"{name_days(lost)} kept no noisy counts. It needs `rollup --allow-gaps`."
    return f"Waiting for {name_days(rule.gaps)}."
