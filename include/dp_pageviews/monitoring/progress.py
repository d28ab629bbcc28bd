"""How far a backfill has got, by the ledger."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from dp_pageviews.monitoring.status import Status
from dp_pageviews.policy.eras import name_days


@dataclass(frozen=True)
class Backfilling:
    """What Airflow knows of a backfill that has not finished."""

    days: Sequence[date]
    planned: Sequence[date]
    """The days that it works on. The others are done, or lack their input."""
    started_at: datetime | None
    link: str = ""


@dataclass(frozen=True)
class Progress:
    days: str
    total: int
    published: int
    failed: int
    left_out: int
    time_left: str
    link: str


def progress_of(status: Status, backfill: Backfilling) -> Progress:
    days = [status.of(day) for day in backfill.days]
    planned = set(backfill.planned)
    gaps = [day for day in days if day.is_gap]
    failed = [day for day in gaps if day.state == "failed" and day.day in planned]
    left_out = [day for day in gaps if day.day not in planned] if planned else []
    return Progress(
        days=name_days(backfill.days),
        total=len(days),
        published=len(days) - len(gaps),
        failed=len(failed),
        left_out=len(left_out),
        time_left=_time_left(status, backfill, len(gaps) - len(failed) - len(left_out)),
        link=backfill.link,
    )


def _time_left(status: Status, backfill: Backfilling, days_left: int) -> str:
    """Returns an estimate from the pace of the draws so far, or nothing before the first."""
    start = backfill.started_at
    draws = [status.facts[day].latest for day in backfill.planned if day in status.facts]
    drawn = [draw for draw in draws if start and draw and draw.drawn_at and draw.drawn_at >= start]
    if not (start and drawn and days_left):
        return ""
    minutes = (status.now - start) / len(drawn) * days_left / timedelta(minutes=1)
    if minutes < 90:
        return f"{max(1, round(minutes))} min"
    if minutes < 48 * 60:
        return f"{round(minutes / 60)} hours"
    return f"{round(minutes / 1440)} days"
