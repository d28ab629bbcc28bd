"""Notes on attempts at a day, so that one that failed before its draw shows up as failed."""

from contextlib import suppress
from datetime import UTC, date, datetime

from dp_pageviews.policy.url import Location
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.private import private_folder
from dp_pageviews.storage.stored import Stored


class Failure(Stored):
    step: str
    message: str
    at: datetime


class DagRunNote(Stored):
    dag_id: str
    run_id: str
    at: datetime


class Activity:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._folder = settings.paths.private / "activity"

    def days(self) -> set[date]:
        names = files.names(self._folder)
        return {date.fromisoformat(n[:10]) for n in names if n[0].isdigit() and n.endswith(".json")}

    def failure(self, day: date) -> Failure | None:
        return Failure.load(self._file(day, "failure"))

    def dag_run(self, day: date) -> DagRunNote | None:
        return DagRunNote.load(self._file(day, "run"))

    def note_failure(self, day: date, step: str, message: str) -> None:
        with suppress(OSError):  # The failure may be a full disk, and must still be reported.
            self._save(day, "failure", Failure(step=step, message=message, at=datetime.now(UTC)))

    def note_dag_run(self, day: date, dag_id: str, run_id: str) -> None:
        self._save(day, "run", DagRunNote(dag_id=dag_id, run_id=run_id, at=datetime.now(UTC)))

    def clear_failure(self, day: date) -> None:
        files.delete(self._file(day, "failure"))

    def _save(self, day: date, kind: str, note: Stored) -> None:
        private_folder(self._settings, self._folder.name)
        note.save(self._file(day, kind))

    def _file(self, day: date, kind: str) -> Location:
        return self._folder / f"{day}.{kind}.json"
