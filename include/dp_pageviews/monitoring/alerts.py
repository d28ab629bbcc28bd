"""Alerts, and the record of them that the on-call page shows. An alert holds nothing private."""

import re
import uuid
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any, Self

from pydantic import Field

from dp_pageviews.errors import InputError
from dp_pageviews.policy.eras import days_between, name_days, spans
from dp_pageviews.policy.periods import ReleaseKey, days_among, periods_among
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.private import private_folder
from dp_pageviews.storage.stored import Stored

_WAITING = ("Input never arrived", "Ask upstream for the missing input, then clear the task.")
WATCHDOG_FAILED = ("Watchdog failed", "Read the task's log. Until it passes, gaps go unnoticed.")
BACKFILL_INCOMPLETE = (
    "Backfill incomplete",
    "Fix the cause, and start the same backfill again. No day is drawn twice.",
)
FAILURES = {
    "summary": BACKFILL_INCOMPLETE,
    "look_for_trouble": WATCHDOG_FAILED,
    "expire_true_counts": WATCHDOG_FAILED,
    "choose_day": ("Wrong day", "Trigger the DAG of that day's era, for a day that is over."),
    "choose_days": ("Wrong day", "Have upstream name the day in its event, and trigger that day."),
    "wait_for_pageviews": _WAITING,
    "wait_for_public_counts": _WAITING,
    "aggregate": (
        "Aggregation failed",
        "Fix the cause and clear the task. No day is drawn twice.",
    ),
    "validate": ("Validation failed", "Read the day's report on the on-call page. Do not redraw."),
    "rollup": ("Roll-up failed", "Fix the cause and clear the task. It spends no budget."),
    "publish": ("Publishing failed", "Check the download area, then clear the task."),
}
"""For each step: the heading of its entry in the runbook, and what to do."""
OTHER_FAILURE = ("Task failed", "Read the task's log.")
TEST_ALERT = "Test alert"
_SPAN_IN_FORMAT_1 = re.compile(r"(\d{4}-\d\d-\d\d)(?: to (\d{4}-\d\d-\d\d))?")


class Alert(Stored):
    format_version: int = 2
    kind: str
    """The heading of its entry in docs/runbook.md."""
    days: str
    """The days in words. The text is cut short if there are many."""
    step: str
    problem: str
    advice: str
    is_urgent: bool = False
    link: str = ""
    at: datetime = Field(default_factory=lambda: datetime.now(UTC))
    # Version 1 ends here.
    day_spans: tuple[tuple[date, date], ...] = ()
    periods: tuple[str, ...] = ()

    @classmethod
    def about(cls, keys: Collection[ReleaseKey], **fields: Any) -> Self:
        days = days_among(keys)
        periods = [str(period) for period in periods_among(keys)]
        words = [name_days(days)] if days else []
        return cls(
            days=", ".join([*words, *periods[-10:]]) or "no single day",
            day_spans=tuple(spans(days)),
            periods=tuple(periods),
            **fields,
        )

    def named_days(self) -> list[date] | None:
        """Returns its days, or None for an alert of format 1 whose list was cut short."""
        day_spans = list(self.day_spans)
        if self.format_version == 1:
            if self.days.endswith(" more"):
                return None
            for first, last in _SPAN_IN_FORMAT_1.findall(self.days):
                day_spans.append((date.fromisoformat(first), date.fromisoformat(last or first)))
        return [day for first, last in day_spans for day in days_between(first, last)]

    @property
    def subject(self) -> str:
        urgency = "URGENT " if self.is_urgent else ""
        return f"{urgency}dp-pageviews: {self.kind}, {self.days}"

    @property
    def in_a_line(self) -> str:
        days = f" ({self.days})" if self.day_spans or self.periods else ""
        return f"{self.kind}{days}: {self.problem} {self.advice}"

    @property
    def lines(self) -> list[str]:
        return [
            f"Day: {self.days}",
            f"Step: {self.step}",
            f"Problem: {self.problem}",
            f"What to do: {self.advice} See “{self.kind}” in the runbook.",
        ]


def record_alert(settings: Settings, alert: Alert) -> None:
    name = f"{alert.at:%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex[:8]}.json"
    alert.save(private_folder(settings, "alerts") / name)


def recent_alerts(settings: Settings, most: int = 10) -> list[Alert]:
    """Returns the latest alerts, newest first."""
    folder = settings.paths.private / "alerts"
    names = [name for name in files.names(folder) if name[0].isdigit()][::-1][:most]
    alerts = []
    for name in names:
        with suppress(InputError):
            alerts.append(Alert.load(folder / name))
    return list(filter(None, alerts))
