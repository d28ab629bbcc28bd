"""The findings as the page gives them, and whether an earlier alert still holds."""

from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass
from datetime import date

from dp_pageviews.monitoring.alerts import FAILURES, OTHER_FAILURE, WATCHDOG_FAILED, Alert
from dp_pageviews.monitoring.findings import ABSENCES, CHECKSUM_MISMATCH, RELEASE_FAILED
from dp_pageviews.monitoring.manual import runbook_link
from dp_pageviews.monitoring.rollup_status import RollupStatus
from dp_pageviews.monitoring.status import DayStatus, Status
from dp_pageviews.monitoring.watchdog import WatchdogRun
from dp_pageviews.policy.eras import name_days

_MOST_SHOWN = 5
_GIVEN_DAY_BY_DAY = {*ABSENCES, RELEASE_FAILED}  # The page knows which of them a run is at work on.


@dataclass(frozen=True)
class Problem:
    subject: str
    text: str
    heading: str
    """The heading of its entry in the runbook."""
    cure: str
    day: date | None = None

    @property
    def link(self) -> str:
        return runbook_link(self.heading)


def problem_of(status: Status, day: DayStatus) -> Problem:
    """Returns the problem of a day that has failed, with its cure."""
    facts = status.facts[day.day]
    if facts.damage:
        heading = "Ledger damaged"
        cure = "Restore the day's folder in private/ledger from a backup."
    elif facts.is_withdrawn:
        heading = "Withdrawing a day or a page"
        cure = "If the file stays, another home has redrawn the day: copy its ledger."
    elif facts.imported or (facts.latest and facts.latest.is_published):
        heading = CHECKSUM_MISMATCH
        cure = "Find out who deleted it."
    elif facts.latest and facts.latest.has_passed is False:
        heading, cure = FAILURES["validate"]
    elif status.has_input_arrived(day.day):
        heading = FAILURES["wait_for_pageviews"][0]
        cure = "Release the day again."
    else:
        heading, cure = FAILURES.get(facts.failure.step if facts.failure else "", OTHER_FAILURE)
    return Problem(str(day.day), day.detail, heading, cure, day.day)


def problems_of_days(
    status: Status, days: Sequence[DayStatus], overdue: Sequence[DayStatus], unreleased: Set[date]
) -> Iterator[Problem]:
    """No run is at work on the `unreleased` days, even if one of them has a draw."""
    failed = [day for day in reversed(days) if day.state == "failed"]
    yield from (problem_of(status, day) for day in failed[:_MOST_SHOWN])
    if others := name_days(day.day for day in failed[_MOST_SHOWN:]):
        yield Problem(others, "Failed too.", RELEASE_FAILED, "Open each day below.")
    due = {day.day for day in overdue if day.state != "failed"}
    if missing := name_days(due & unreleased):
        cure = "Release the missing days."
        yield Problem(missing, "Due, and not published.", "Days missing", cure)
    if late := name_days(due - unreleased):
        cure = "See what each is waiting for, below."
        yield Problem(late, "Due, and still in progress.", "Day late", cure)


def other_problems(findings: Sequence[Alert], said: Set[str]) -> Iterator[Problem]:
    """Returns every finding that the page does not give day by day, whatever its kind.

    `said` are the days and periods that are shown as failed already.
    """
    for alert in findings:
        days = [day for day in alert.named_days() or () if str(day) not in said]
        subjects = [name_days(days)] if days else []
        subjects += [period for period in alert.periods if period not in said]
        is_said = (alert.day_spans or alert.periods) and not subjects
        if not (is_said or alert.kind in _GIVEN_DAY_BY_DAY):
            subject = ", ".join(subjects) or alert.kind
            yield Problem(subject, alert.problem, alert.kind, alert.advice)


def problems_of_rollups(rollups: Sequence[RollupStatus]) -> Iterator[Problem]:
    failed = [rollup for rollup in rollups if rollup.state == "failed"]
    for rollup in failed[:_MOST_SHOWN]:
        yield Problem(str(rollup.period), rollup.detail, *FAILURES["rollup"])


def is_resolved(alert: Alert, status: Status, watchdog: WatchdogRun | None) -> bool:
    if alert.step == "watchdog" and alert.kind not in ABSENCES:
        return watchdog is not None and all(found.kind != alert.kind for found in watchdog.findings)
    if alert.kind == WATCHDOG_FAILED[0]:
        return watchdog is not None and alert.step == "look_for_trouble" and watchdog.at > alert.at
    if alert.step == "rollup":
        return all(rollup.state != "failed" and not rollup.is_due for rollup in status.rollups())
    days = alert.named_days()
    if days is None:
        return not status.overdue()
    return bool(days) and all(day in status.facts and status.of(day).is_settled for day in days)
