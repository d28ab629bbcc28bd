"""Each day's state, from the ledger and the download area. A DayStatus holds nothing private."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from typing import Literal, get_args

from dp_pageviews.errors import PipelineError
from dp_pageviews.monitoring.activity import Failure
from dp_pageviews.monitoring.rollup_status import RollupStatus, rollup_status
from dp_pageviews.monitoring.scan import ScannedFacts, scan
from dp_pageviews.plan import known_era
from dp_pageviews.policy.eras import CURRENT, days_between, era_of, yesterday
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.policy.periods import days_among, period_of, periods_among
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.sources.source import InputPart

State = Literal[
    "published", "published_with_warnings", "waiting", "queued", "failed", "missing", "withdrawn"
]
"""Only the on-call page knows what is queued."""
_NO_BUDGET = Budget()
_NOTHING = ScannedFacts()
_INPUTS_CHECKED = 5
STILL_PUBLIC = "It is withdrawn, but a file of it is public. Run `reindex`."
_GONE = "The public file is gone. `publish` restores it."
_UNRECORDED = "The ledger has no record of this file. Restore the ledger, or `import` the file."
_CHANGED = "The input has changed since the draw."


@dataclass(frozen=True)
class DayStatus:
    """One row of `dp-pageviews status`."""

    day: date
    dataset: str
    state: State
    detail: str = ""
    draws: int = 0
    budget: Budget = _NO_BUDGET
    rows: int | None = None
    is_public: bool = False
    days_left: int | None = None
    """The days until the input expires, if the day still needs it. Negative once it has."""
    input_changed: bool = False

    @property
    def is_settled(self) -> bool:
        """Whether nothing more needs to be done about it."""
        return self.state in ("published", "published_with_warnings", "withdrawn")

    @property
    def is_gap(self) -> bool:
        """Whether a file is still to come."""
        return not self.is_public and self.state != "withdrawn"


class Status:
    """A snapshot of every day and period.

    With `quickly` it writes nothing. In a bucket it may then miss a change by hand for an hour.
    """

    def __init__(
        self, settings: Settings, now: datetime | None = None, *, quickly: bool = False
    ) -> None:
        self._settings = settings
        self.now = now or datetime.now(UTC)
        self.facts = scan(settings, read_only=quickly)
        self.known_days = days_among(self.facts)
        self.unrecorded_days = [day for day in self.known_days if self.facts[day].is_unrecorded]

    def days(self, first: date | None = None, last: date | None = None) -> list[date]:
        """Returns every day from `first` to `last`, oldest first.

        By default they span the known days and, if alerts.first_day is set, the days from that one
        to yesterday. Raises UsageError for a day before the first era.
        """
        ends = list(self.known_days)
        if first_day := self._settings.alerts.first_day:
            ends += [first_day, yesterday()]
        if given := [day for day in (first, last) if day]:
            known_era(min(given))
            ends += [*given, min(yesterday(), last or date.max)]
        if not ends:
            return []
        return list(days_between(first or min(ends), last or max(ends)))

    def expected_days(self) -> list[date]:
        """Days that should be published: since alerts.first_day, or the current era's first run."""
        return self._expected_days

    @cached_property
    def _expected_days(self) -> list[date]:
        last = self.now.date() - timedelta(days=1)
        current = [day for day in self.known_days if day >= CURRENT.first_day]
        own = [day for day in current if not self.facts[day].imported]
        first_run = next((day for day in own if not self._was_a_mistyped_day(day)), last)
        return list(days_between(self._settings.alerts.first_day or first_run, last))

    def overdue(self) -> list[DayStatus]:
        """The days that should be published by now, and are not."""
        days = map(self.of, filter(self.is_due, self.expected_days()))
        return [day for day in days if day.is_gap]

    def rollups(self) -> list[RollupStatus]:
        """The periods that have been made or tried, and those that a day has kept counts for."""
        kinds = self._settings.rollups.periods
        published = {d: self.facts[d].published for d in self.known_days}
        kept = [day for day, draw in published.items() if draw and draw.has_noisy_counts]
        periods = {period_of(day, kind) for day in kept for kind in kinds}
        return [rollup_status(each, self.facts) for each in periods_among({*periods, *self.facts})]

    def is_due(self, day: date) -> bool:
        expected = source_of(self._settings).expected_at(day)
        return self.now >= expected + timedelta(hours=self._settings.alerts.due_hour)

    def of(self, day: date) -> DayStatus:
        """Returns the day's state, whether or not anything is known of it.

        Raises ValueError for a day before the first era.
        """
        era = era_of(day)
        facts = self.facts.get(day, _NOTHING)
        state, detail = self._state(day, facts)
        if facts.input_changed and state != "withdrawn":
            detail = f"{detail.removesuffix('.')}. {_CHANGED}" if detail else _CHANGED
            state = "published_with_warnings" if state == "published" else state
        is_public = facts.public_stamp is not None
        days_left = None
        has_draw = is_public or facts.is_in_ledger or facts.imported
        if era is CURRENT and not (has_draw or facts.is_withdrawn):
            days_left = self._settings.input.retention_days - (self.now.date() - day).days
        status = DayStatus(
            day,
            era.dataset,
            state,
            detail,
            is_public=is_public,
            days_left=days_left,
            input_changed=facts.input_changed,
        )
        if draw := facts.latest:
            budget = facts.total_budget or draw.budget
            return replace(status, draws=draw.number, budget=budget, rows=draw.rows)
        if imported := facts.imported:
            return replace(status, draws=imported.draws, budget=imported.budget, rows=imported.rows)
        return status

    def has_input_arrived(self, day: date) -> bool:
        """Whether a day that failed for lack of input has all of it now."""
        return self._missing_now.get(day) == []

    @cached_property
    def _missing_now(self) -> dict[date, list[str]]:
        """What the latest days that failed for lack of input lack now."""
        source = source_of(self._settings)
        parts = get_args(InputPart)
        failures = {day: self.facts[day].failure for day in self.known_days}
        lacked = [day for day, failure in failures.items() if failure and failure.lacked_input]
        found = {}
        for day in lacked[-_INPUTS_CHECKED:]:
            if any(source.needs_job(part, day) for part in parts):
                continue
            with suppress(PipelineError):
                if not source.are_views_gone(day):  # The attempt may have read the hourly table.
                    answers = [source.missing(part, day) for part in parts]
                    found[day] = [answer for answer in answers if answer]
        return found

    def _describe_failure(self, day: date, failure: Failure) -> str:
        missing = self._missing_now.get(day)
        if missing == []:
            return "It failed for lack of input, which has arrived since."
        if missing and not any(each in failure.message for each in missing):
            return f"It failed for lack of input, and now lacks {' and '.join(missing)}."
        return f"{failure.step}: {failure.message}"

    def _was_a_mistyped_day(self, day: date) -> bool:
        """Tried in vain once its views had expired, as with a mistyped year."""
        facts = self.facts[day]
        tried = [note.at.date() for note in (facts.run, facts.failure) if note]
        is_too_late = bool(tried) and (min(tried) - day).days > self._settings.input.retention_days
        return is_too_late and not (facts.is_in_ledger or facts.public_stamp)

    def _state(self, day: date, facts: ScannedFacts) -> tuple[State, str]:
        """Returns the state and its detail. What is stored counts before what is in progress."""
        if facts.damage:
            return "failed", facts.damage
        if facts.is_withdrawn and not facts.public_stamp:
            return "withdrawn", ""
        if facts.is_withdrawn and (facts.latest or facts.imported):
            return "failed", STILL_PUBLIC
        return _state_of_draw(facts) or _state_of_file(facts) or self._state_of_work(day, facts)

    def _state_of_work(self, day: date, facts: ScannedFacts) -> tuple[State, str]:
        """Returns the state of a day that is still to be published."""
        if facts.failure:
            return "failed", self._describe_failure(day, facts.failure)
        if facts.latest and facts.latest.has_passed:
            return "waiting", "Validated, not yet published."
        if facts.latest:
            return "waiting", "Drawn, not yet validated."
        return self._state_before_draw(day, facts)

    def _state_before_draw(self, day: date, facts: ScannedFacts) -> tuple[State, str]:
        wait_limit = timedelta(hours=self._settings.airflow.wait_hours)
        sentences = []
        for wait in facts.waits:
            if self.now - wait.since < wait_limit:
                sentences.append(f"Waiting since {wait.since:%F %R} UTC for {wait.missing}.")
        if sentences:
            return "waiting", " ".join(sentences)
        if facts.run and self.now - facts.run.at < wait_limit:
            return "waiting", "A DAG run has started."
        if self.is_due(day):
            return "missing", ""
        return "waiting", "Not due yet."


def _state_of_draw(facts: ScannedFacts) -> tuple[State, str] | None:
    """Returns None unless the latest draw is published, or has failed validation."""
    draw = facts.latest
    if draw and draw.has_passed is False:
        return "failed", f"Failed validation: {', '.join(draw.failed)}."
    if not (draw and draw.has_passed and draw.is_published):
        return None
    if not facts.public_stamp:
        return "failed", _GONE
    if draw.warnings:
        return "published_with_warnings", ", ".join(draw.warnings)
    return "published", ""


def _state_of_file(facts: ScannedFacts) -> tuple[State, str] | None:
    """Returns None unless the day has a file that this ledger did not draw."""
    if facts.imported and not facts.public_stamp:
        return "failed", _GONE
    if facts.imported:
        return "published", f"Imported from {facts.imported.publisher}."
    if facts.public_stamp and not facts.latest:
        return "published_with_warnings", _UNRECORDED
    return None
