"""Each day's state, from the ledger and the download area. A DayStatus holds nothing private."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Literal

from dp_pageviews.monitoring.facts import DayFacts
from dp_pageviews.monitoring.periods import PeriodFacts, RollupStatus, status_of
from dp_pageviews.monitoring.survey import take_survey
from dp_pageviews.plan import known_era
from dp_pageviews.policy.eras import CURRENT, days_between, era_of, yesterday
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.policy.periods import period_keyed, period_of
from dp_pageviews.settings import Settings

State = Literal["published", "published_with_warnings", "waiting", "queued", "failed", "missing"]
"""Only the on-call page knows what is queued."""
_NO_BUDGET, _NOTHING = Budget(), DayFacts()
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
    """A snapshot. `quickly` may miss, for up to an hour, what was changed by hand in a bucket."""

    def __init__(
        self, settings: Settings, now: datetime | None = None, *, quickly: bool = False
    ) -> None:
        self._settings, self.now = settings, now or datetime.now(UTC)
        survey = take_survey(settings, quickly=quickly)
        self.facts, self.period_facts = survey.days, survey.periods
        self.known_days = sorted(self.facts)
        self.unrecorded_days = [
            day for day, f in sorted(self.facts.items()) if f.public_stamp and not f.is_in_ledger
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
        """Days that should be out: since alerts.first_day, or since the current era's first run."""
        last = self.now.date() - timedelta(days=1)
        current = (d for d in self.known_days if d >= CURRENT.first_day and not self._is_a_slip(d))
        return list(days_between(self._settings.alerts.first_day or next(current, last), last))

    def rollups(self) -> list[RollupStatus]:
        """The periods that have been made or tried, and those that a day has kept counts for."""
        kept = [day for day, facts in self.facts.items() if facts.has_noisy_counts]
        periods = {period_of(day, kind) for day in kept for kind in self._settings.rollups.periods}
        periods |= set(map(period_keyed, self.period_facts))
        return [
            status_of(period, self.period_facts.get(period.key, PeriodFacts()), self.facts)
            for period in sorted(periods, key=lambda period: (period.last_day, period.key))
        ]

    def is_due(self, day: date) -> bool:
        due = datetime.combine(day + timedelta(days=1), time(self._settings.alerts.due_hour), UTC)
        return self.now >= due

    def of(self, day: date) -> DayStatus:
        era, facts = era_of(day), self.facts.get(day, _NOTHING)
        state, detail = self._state(day, facts)
        if facts.input_changed:
            detail = f"{detail}{'. ' if detail[-1:] not in '.' else ' '}{_CHANGED}".strip()
            state = "published_with_warnings" if state == "published" else state
        is_public, days_left = facts.public_stamp is not None, None
        if era is CURRENT and not (is_public or facts.is_in_ledger):
            days_left = self._settings.input.retention_days - (self.now.date() - day).days
        return DayStatus(
            day,
            era.dataset,
            state,
            detail,
            facts.draws,
            facts.budget,
            facts.rows,
            is_public,
            days_left,
            facts.input_changed,
        )

    def _is_a_slip(self, day: date) -> bool:
        """Tried in vain once its views had expired, as with a mistyped year."""
        facts = self.facts[day]
        tried = [note.at.date() for note in (facts.run, facts.failure) if note]
        is_too_late = bool(tried) and (min(tried) - day).days > self._settings.input.retention_days
        return is_too_late and not (facts.is_in_ledger or facts.public_stamp)

    def _state(self, day: date, facts: DayFacts) -> tuple[State, str]:
        if facts.damage:
            return "failed", facts.damage
        if facts.has_passed and facts.is_published:
            if not facts.public_stamp:
                return "failed", "The public file is gone. `publish` restores it."
            return "published_with_warnings" if facts.warnings else "published", ", ".join(
                facts.warnings
            )
        if facts.has_verdict and not facts.has_passed:
            return "failed", f"Failed validation: {', '.join(facts.failed)}."
        if not facts.draws and facts.public_stamp:
            return "published_with_warnings", "The ledger has no record of this file."
        if failure := facts.failure:
            return "failed", f"{failure.step}: {failure.message}"
        if facts.draws:
            stage = (
                "Validated, not yet published."
                if facts.has_verdict
                else "Drawn, not yet validated."
            )
            return "waiting", stage
        patience = timedelta(hours=self._settings.airflow.wait_hours)
        if waits := [wait for wait in facts.waits if self.now - wait.since < patience]:
            return "waiting", " ".join(
                f"Waiting since {w.since:%F %R} UTC for {w.missing}." for w in waits
            )
        if facts.run and self.now - facts.run.at < patience:
            return "waiting", "A DAG run has started."
        return ("missing", "") if self.is_due(day) else ("waiting", "Not due yet.")
