"""The ledger: each day's draws, committed once and never changed. See docs/ledger.md."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.policy.eras import EraName, Table, day_named
from dp_pageviews.policy.mechanism import Budget, Mechanism
from dp_pageviews.policy.url import Location
from dp_pageviews.policy.value import Value
from dp_pageviews.settings import Engine, Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.commit import create_folder, finish_commit
from dp_pageviews.storage.private import scratch_folder
from dp_pageviews.storage.stored import Stored, sha256

RECORD, COUNTS, METADATA, TRUTH = "record.json", "counts.tsv", "metadata.json", "truth"
INPUT, COUNTED, KEPT = "input.json", "counted.json", "kept"


class Redraw(Value):
    reason: str
    confirmed_by: str
    confirmed_total: Budget


class Record(Stored):
    day: date
    number: int
    era: EraName
    source_table: Table
    engine: Engine
    mechanism: Mechanism
    budget: Budget
    total_budget: Budget
    input_fingerprint: str | None
    settings_fingerprint: str
    skipped_dump_lines: int
    rows: int
    sha256: str
    metadata_sha256: str
    software_version: str
    drawn_at: datetime
    redraw: Redraw | None = None


Outcome = Literal["passed", "warning", "failed"]


class Verdict(Stored):
    """What the gate said of these bytes. Names only: the figures are in the report."""

    sha256: str
    checked_at: datetime
    checks: dict[str, Outcome]

    def named(self, outcome: Outcome) -> list[str]:
        return [name for name, found in self.checks.items() if found == outcome]

    @property
    def passed(self) -> bool:
        return bool(self.checks) and not self.named("failed")


class InputSeen(Stored):
    """The input as it was listed, so that a change shows without reading it."""

    stamp: str


class Counted(Stored):
    """Beside a redraw: the published draws whose cost its total takes in."""

    checksums: tuple[str, ...]


class Receipt(Stored):
    published_at: datetime


@dataclass(frozen=True)
class DrawFolder:
    """A draw's or a roll-up's files. Only `truth`, `report` and `kept` hold what is not public."""

    path: Location

    @property
    def record_file(self) -> Location:
        return self.path / RECORD

    @property
    def counts_file(self) -> Location:
        return self.path / COUNTS

    @property
    def metadata_file(self) -> Location:
        return self.path / METADATA

    @property
    def verdict_file(self) -> Location:
        return self.path / "verdict.json"

    @property
    def receipt_file(self) -> Location:
        return self.path / "published.json"

    @property
    def truth(self) -> Location:
        return self.path / TRUTH

    @property
    def kept(self) -> Location:
        return self.path / KEPT

    @property
    def report(self) -> Location:
        return self.path / "report"

    @property
    def verdict(self) -> Verdict | None:
        return Verdict.load(self.verdict_file)

    @property
    def has_passed(self) -> bool:
        return (verdict := self.verdict) is not None and verdict.passed

    @property
    def is_published(self) -> bool:
        return files.exists(self.receipt_file)


@dataclass(frozen=True)
class Draw(DrawFolder):
    record: Record

    @property
    def is_intact(self) -> bool:
        try:
            self.counts()
        except ValidationError:
            return False
        return True

    def counts(self) -> bytes:
        return _as_drawn(self.counts_file, self.record.sha256)

    def metadata_bytes(self) -> bytes:
        return _as_drawn(self.metadata_file, self.record.metadata_sha256)

    def metadata(self) -> Metadata:
        return Metadata.from_bytes(self.metadata_bytes(), self.metadata_file)


def _as_drawn(path: Location, checksum: str) -> bytes:
    content = files.read(path)
    if content is None or sha256(content) != checksum:
        raise ValidationError(f"{path} is gone or is not what was drawn. Restore it from a backup.")
    return content


class AlreadyDrawnError(Exception):
    """Another process committed this draw first."""


class Ledger:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._root = settings.paths.private / "ledger"

    def days(self) -> list[date]:
        return sorted(filter(None, map(day_named, files.names(self._root))))

    def draws(self, day: date) -> list[Draw]:
        """Oldest first. A draw whose record is unreadable is an error, never an absence."""
        folder = self._root / str(day)
        draws = []
        for name in _names(folder, r"draw-\d+"):
            path = folder / name
            file = DrawFolder(path).record_file
            if (record := Record.load(file)) is None:
                finish_commit(path, RECORD)
            if (record := record or Record.load(file)) is None:
                raise InputError(f"{file} is gone. Restore it from a backup.")
            draws.append(Draw(path, record))
        return sorted(draws, key=lambda draw: draw.record.number)

    def latest(self, day: date) -> Draw | None:
        return next(reversed(self.draws(day)), None)

    def commit(self, day: date, number: int, contents: Mapping[str, bytes]) -> None:
        """All of a draw's files, by name, in one step that cannot replace a draw."""
        if not create_folder(self._settings, self._root / f"{day}/draw-{number}", contents):
            raise AlreadyDrawnError

    @contextmanager
    def committing(self, day: date, number: int) -> Iterator[DrawFolder]:
        """Commit all that the block writes in a local folder."""
        with scratch_folder(self._settings) as scratch:
            yield DrawFolder(scratch)
            written = {e.name: files.read(scratch / e.name) or b"" for e in files.walk(scratch)}
            self.commit(day, number, written)


def _names(folder: Location, pattern: str) -> list[str]:
    return [name for name in files.names(folder) if re.fullmatch(pattern, name)]
