"""Each day's state, from the ledger and the download area. Holds nothing private."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from itertools import groupby
from typing import Literal

from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.ledger.draws import Draw, Ledger
from dp_pageviews.ledger.spending import costs_in_ledger
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.plan import known_era
from dp_pageviews.policy.eras import CURRENT, ERAS, days_between, era_of, yesterday
from dp_pageviews.policy.guarantee import total_of
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.publishing.area import Area
from dp_pageviews.settings import Settings

State = Literal["published", "published_with_warnings", "waiting", "failed", "missing"]
_NO_BUDGET = Budget()


@dataclass(frozen=True)
class DayStatus:
    day: date
    dataset: str
    state: State
    detail: str = ""
    draws: int = 0
    budget: Budget = _NO_BUDGET
    rows: int | None = None
    is_public: bool = False
    days_left: int | None = None
    """Until the input of a day that still needs it expires. Negative once it has."""


class Status:
    """A snapshot: the folders are listed once."""

    def __init__(self, settings: Settings, now: datetime | None = None) -> None:
        self._settings, self.now = settings, now or datetime.now(UTC)
        self._ledger, self._activity = Ledger(settings), Activity(settings)
        area = Area(settings)
        self._public = {day for era in ERAS for day in area.stamps(era.dataset)}
        self._drawn, self._attempted = set(self._ledger.days()), self._activity.days()
        self.known_days = sorted(self._public | self._drawn | self._attempted)
        self.unrecorded_days = sorted(self._public - self._drawn)

    def days(self, first: date | None = None, last: date | None = None) -> list[date]:
        """By default the span of the known days, and of alerts.first_day to yesterday if set."""
        first_day = self._settings.alerts.first_day
        ends = [*self.known_days, *((first_day, yesterday()) if first_day else ())]
        if given := [day for day in (first, last) if day]:
            known_era(min(given))
            ends = [*ends, *given, min(yesterday(), last or date.max)]
        return list(days_between(first or min(ends), last or max(ends))) if ends else []

    def expected_days(self) -> list[date]:
        """Days that should be out: since alerts.first_day, or since the current era's first run."""
        last = self.now.date() - timedelta(days=1)
        current = (day for day in self.known_days if day >= CURRENT.first_day)
        return list(days_between(self._settings.alerts.first_day or next(current, last), last))

    def is_due(self, day: date) -> bool:
        due = datetime.combine(day + timedelta(days=1), time(self._settings.alerts.due_hour), UTC)
        return self.now >= due

    def of(self, day: date) -> DayStatus:
        era = era_of(day)
        status = DayStatus(day, era.dataset, "failed", is_public=day in self._public)
        try:
            draws = self._ledger.draws(day) if day in self._drawn else []
            draw, budget = next(reversed(draws), None), total_of(costs_in_ledger(draws))
            state, detail = self._state(day, draw)
        except (InputError, ValidationError) as error:
            return replace(status, detail=str(error))
        status = replace(status, state=state, detail=detail)
        if draw:
            record = draw.record
            return replace(status, draws=record.number, budget=budget, rows=record.rows)
        if era is CURRENT and not status.is_public:
            age = (self.now.date() - day).days
            return replace(status, days_left=self._settings.input.retention_days - age)
        return status

    def _state(self, day: date, draw: Draw | None) -> tuple[State, str]:
        verdict = draw.verdict if draw else None
        if draw and verdict and draw.has_passed and draw.is_published:
            if day not in self._public:
                return "failed", "The public file is gone. `publish` restores it."
            if warnings := verdict.named("warning"):
                return "published_with_warnings", ", ".join(warnings)
            return "published", ""
        if verdict and not verdict.passed:
            return "failed", f"Failed validation: {', '.join(verdict.named('failed'))}."
        if not draw and day in self._public:
            return "published_with_warnings", "The ledger has no record of this file."
        attempted = day in self._attempted
        if attempted and (failure := self._activity.failure(day)):
            return "failed", f"{failure.step}: {failure.message}"
        if draw:
            return (
                "waiting",
                "Validated, not yet published." if verdict else "Drawn, not yet validated.",
            )
        run = self._activity.dag_run(day) if attempted else None
        if run and self.now - run.at < timedelta(hours=self._settings.airflow.wait_hours):
            return "waiting", "A DAG run has started."
        return ("missing", "") if self.is_due(day) else ("waiting", "Not due yet.")


def spans(days: Iterable[date]) -> list[tuple[date, date]]:
    """Runs of consecutive days, each as (first, last)."""
    runs = groupby(enumerate(sorted(days)), key=lambda pair: pair[1].toordinal() - pair[0])
    return [(run[0][1], run[-1][1]) for run in (list(pairs) for _, pairs in runs)]


def name_days(days: Iterable[date], most: int = 10) -> str:
    named = [str(first) if first == last else f"{first} to {last}" for first, last in spans(days)]
    return ", ".join(named[:most]) + (f" and {len(named) - most} more" if len(named) > most else "")
