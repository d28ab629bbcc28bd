"""Each day's state, from the ledger and the download area. A DayStatus holds nothing private."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from typing import Literal, get_args

from dp_pageviews.errors import PipelineError
from dp_pageviews.inputs.discovery.completeness import Source, missing_input, needs_job
from dp_pageviews.ledger.rollup_state import in_order
from dp_pageviews.monitoring.rollup_status import RollupStatus, rollup_status
from dp_pageviews.monitoring.scan import ScannedFacts, scan
from dp_pageviews.plan import known_era
from dp_pageviews.policy.eras import CURRENT, days_between, era_of, yesterday
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.policy.periods import Period, period_of
from dp_pageviews.settings import Settings

State = Literal["published", "published_with_warnings", "waiting", "queued", "failed", "missing"]
"""Only the on-call page knows what is queued."""
_NO_BUDGET, _NOTHING = Budget(), ScannedFacts()
INPUT_ARRIVED = "It failed for lack of input, which has arrived since."
_LACKED_INPUT = re.compile(
    "^Gave up waiting|^Missing: |marker for|input is not complete|counts are missing|is not loaded"
)
_INPUTS_CHECKED = 5
_CHANGED = "The input has changed since the draw."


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
    input_changed: bool = False


class Status:
    """A snapshot of every day and period.

    With `quickly` it writes nothing. In a bucket it may then miss a change by hand for an hour.
    """

    def __init__(
        self, settings: Settings, now: datetime | None = None, *, quickly: bool = False
    ) -> None:
        self._settings, self.now = settings, now or datetime.now(UTC)
        self.facts = scan(settings, read_only=quickly)
        self.known_days = sorted(key for key in self.facts if isinstance(key, date))
        self.unrecorded_days = [
            day
            for day in self.known_days
            if self.facts[day].public_stamp and not self.facts[day].is_in_ledger
        ]

    def days(self, first: date | None = None, last: date | None = None) -> list[date]:
        """By default the span of the known days, and of alerts.first_day to yesterday if set."""
        first_day = self._settings.alerts.first_day
        ends = [*self.known_days, *((first_day, yesterday()) if first_day else ())]
        if given := [day for day in (first, last) if day]:
            known_era(min(given))
            ends = [*ends, *given, min(yesterday(), last or date.max)]
        return list(days_between(first or min(ends), last or max(ends))) if ends else []

    def expected_days(self) -> list[date]:
        """Days that should be published: since alerts.first_day, or the current era's first run."""
        last = self.now.date() - timedelta(days=1)
        current = (
            d for d in self.known_days if d >= CURRENT.first_day and not self._was_a_mistyped_day(d)
        )
        return list(days_between(self._settings.alerts.first_day or next(current, last), last))

    def overdue(self) -> list[DayStatus]:
        """The days that should be published by now, and are not."""
        days = map(self.of, filter(self.is_due, self.expected_days()))
        return [day for day in days if not day.is_public]

    def rollups(self) -> list[RollupStatus]:
        """The periods that have been made or tried, and those that a day has kept counts for."""
        kinds = self._settings.rollups.periods
        published = {d: self.facts[d].published for d in self.known_days}
        kept = [day for day, draw in published.items() if draw and draw.has_noisy_counts]
        periods = {period_of(day, kind) for day in kept for kind in kinds}
        periods |= {key for key in self.facts if isinstance(key, Period)}
        return [rollup_status(period, self.facts) for period in in_order(periods)]

    def is_due(self, day: date) -> bool:
        due = datetime.combine(day + timedelta(days=1), time(self._settings.alerts.due_hour), UTC)
        return self.now >= due

    def of(self, day: date) -> DayStatus:
        era, facts = era_of(day), self.facts.get(day, _NOTHING)
        state, detail = self._state(day, facts)
        if facts.input_changed:
            detail = f"{detail.removesuffix('.')}. {_CHANGED}" if detail else _CHANGED
            state = "published_with_warnings" if state == "published" else state
        draw = facts.latest
        is_public, days_left = facts.public_stamp is not None, None
        if era is CURRENT and not (is_public or facts.is_in_ledger):
            days_left = self._settings.input.retention_days - (self.now.date() - day).days
        return DayStatus(
            day,
            era.dataset,
            state,
            detail,
            draw.number if draw else 0,
            draw.total_budget if draw else _NO_BUDGET,
            draw.rows if draw else None,
            is_public,
            days_left,
            facts.input_changed,
        )

    @cached_property
    def _input_now(self) -> dict[date, str]:
        """For the latest days that failed for lack of input, where that has changed since."""
        failures = {day: failure for day in self.known_days if (failure := self.facts[day].failure)}
        lacked = [day for day, failure in failures.items() if _LACKED_INPUT.search(failure.message)]
        found = {}
        for day in lacked[-_INPUTS_CHECKED:]:
            if any(needs_job(self._settings, source, day) for source in get_args(Source)):
                continue
            with suppress(PipelineError):
                parts = (missing_input(self._settings, source, day) for source in get_args(Source))
                missing = [part for part in parts if part]
                if not missing:
                    found[day] = INPUT_ARRIVED
                elif not any(each in failures[day].message for each in missing):
                    found[day] = (
                        f"It failed for lack of input, and now lacks {' and '.join(missing)}."
                    )
        return found

    def _was_a_mistyped_day(self, day: date) -> bool:
        """Tried in vain once its views had expired, as with a mistyped year."""
        facts = self.facts[day]
        tried = [note.at.date() for note in (facts.run, facts.failure) if note]
        is_too_late = bool(tried) and (min(tried) - day).days > self._settings.input.retention_days
        return is_too_late and not (facts.is_in_ledger or facts.public_stamp)

    def _state(self, day: date, facts: ScannedFacts) -> tuple[State, str]:
        if facts.damage:
            return "failed", facts.damage
        draw = facts.latest
        if draw and draw.has_passed and draw.is_published:
            if not facts.public_stamp:
                return "failed", "The public file is gone. `publish` restores it."
            state: State = "published_with_warnings" if draw.warnings else "published"
            return state, ", ".join(draw.warnings)
        if draw and draw.has_passed is False:
            return "failed", f"Failed validation: {', '.join(draw.failed)}."
        if not draw and facts.public_stamp:
            return "published_with_warnings", "The ledger has no record of this file."
        if failure := facts.failure:
            return "failed", self._input_now.get(day) or f"{failure.step}: {failure.message}"
        if draw:
            return (
                "waiting",
                "Validated, not yet published." if draw.has_passed else "Drawn, not yet validated.",
            )
        wait_limit = timedelta(hours=self._settings.airflow.wait_hours)
        if waits := [wait for wait in facts.waits if self.now - wait.since < wait_limit]:
            return "waiting", " ".join(
                f"Waiting since {w.since:%F %R} UTC for {w.missing}." for w in waits
            )
        if facts.run and self.now - facts.run.at < wait_limit:
            return "waiting", "A DAG run has started."
        return ("missing", "") if self.is_due(day) else ("waiting", "Not due yet.")
