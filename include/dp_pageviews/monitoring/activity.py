"""Notes on attempts at a day or a period, so that one that waits or has failed shows as such."""

import re
import uuid
from contextlib import suppress
from datetime import UTC, date, datetime

from dp_pageviews.errors import InputError, MissingInputError, PipelineError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.periods import Period, ReleaseKey, key_id
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import private_folder
from dp_pageviews.storage.stored import Stored

ACTIVITY = "activity"
TOUCHED = "touched"
SOURCES = ("pageviews", "public_counts")
# Notes before format 3 say this only in words, which those releases fixed.
_LACKED_INPUT_BEFORE_FORMAT_3 = re.compile(
    "^Gave up waiting|^Missing: |marker for|input is not complete|counts are missing|is not loaded"
)


class Failure(Stored):
    format_version: int = 3
    step: str
    message: str
    at: datetime
    exit_code: int | None = None
    # Version 2 ends here.
    is_input_missing: bool | None = None

    @property
    def lacked_input(self) -> bool:
        if self.is_input_missing is None:
            return bool(_LACKED_INPUT_BEFORE_FORMAT_3.search(self.message))
        return self.is_input_missing


class DagRunNote(Stored):
    dag_id: str
    run_id: str
    at: datetime


class Wait(Stored):
    source: str
    missing: str
    since: datetime


class Activity:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._folder = settings.paths.private / ACTIVITY

    def days(self) -> set[date]:
        names = files.names(self._folder)
        return {date.fromisoformat(n[:10]) for n in names if n[0].isdigit() and n.endswith(".json")}

    def failure(self, day: ReleaseKey) -> Failure | None:
        return Failure.load(self._file(day, "failure"))

    def dag_run(self, day: ReleaseKey) -> DagRunNote | None:
        return DagRunNote.load(self._file(day, "run"))

    def wait(self, day: ReleaseKey, source: str) -> Wait | None:
        return Wait.load(self._file(day, source))

    def note_failure(
        self,
        day: ReleaseKey,
        step: str,
        message: str,
        exit_code: int | None = None,
        *,
        is_input_missing: bool = False,
    ) -> None:
        failure = Failure(
            step=step,
            message=message,
            at=datetime.now(UTC),
            exit_code=exit_code,
            is_input_missing=is_input_missing,
        )
        with suppress(OSError):  # The failure may be a full disk, and must still be reported.
            self._save(day, "failure", failure)

    def note_error(self, key: ReleaseKey, step: str, error: PipelineError) -> None:
        is_missing = isinstance(error, MissingInputError)
        self.note_failure(key, step, str(error), error.exit_code, is_input_missing=is_missing)

    def note_failed_task(self, day: date, step: str, message: str) -> None:
        """Notes a failure for Airflow, which knows less about the cause than the step does."""
        is_missing = step in (f"wait_for_{source}" for source in SOURCES)
        with suppress(OSError, InputError):
            own = self.failure(day)
            is_missing |= own is not None and own.step == step and own.lacked_input
        self.note_failure(day, step, message, is_input_missing=is_missing)

    def note_dag_run(self, day: date, dag_id: str, run_id: str) -> None:
        self._save(day, "run", DagRunNote(dag_id=dag_id, run_id=run_id, at=datetime.now(UTC)))

    def note_wait(self, day: date, source: str, missing: str | None) -> None:
        """What a sensor is waiting for, or None once it no longer is."""
        with suppress(OSError):  # The sensor's own work matters more.
            before = self.wait(day, source)
            if missing and not (before and before.missing == missing):
                since = before.since if before else datetime.now(UTC)
                self._save(day, source, Wait(source=source, missing=missing, since=since))
            elif before and not missing:
                self._clear(day, source)

    def clear_failure(self, day: ReleaseKey) -> None:
        self._clear(day, "failure")

    def mark_changed(self, key: ReleaseKey) -> None:
        """Every step ends here. It tells the page what to read again, where listing is slow."""
        if files.is_slow(self._settings.paths.private):
            files.replace(private_folder(self._settings, TOUCHED, key_id(key)), uuid.uuid4().bytes)

    def _save(self, day: ReleaseKey, kind: str, note: Stored) -> None:
        private_folder(self._settings, ACTIVITY)
        note.save(self._file(day, kind))
        self.mark_changed(day)

    def _clear(self, day: ReleaseKey, kind: str) -> None:
        files.delete(self._file(day, kind))
        self.mark_changed(day)

    def _file(self, day: ReleaseKey, kind: str) -> Location:
        if isinstance(day, Period):
            return Ledger(self._settings).folder(day) / f"{kind}.json"
        return self._folder / f"{day}.{kind}.json"
