"""The ledger: each day's draws and each period's roll-ups, committed once. See docs/ledger.md."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata, SummedDay
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.versions import (
    KEPT_PAGES,
    METADATA,
    RECORD,
    Rollup,
    Version,
    VersionFolder,
    id_from,
    read_unchanged,
)
from dp_pageviews.policy.eras import EraName, Table
from dp_pageviews.policy.guarantee import Cost, DrawId
from dp_pageviews.policy.mechanism import Budget, Mechanism
from dp_pageviews.policy.periods import Period, ReleaseKey, key_id, key_with_id
from dp_pageviews.policy.value import Value
from dp_pageviews.settings import Engine, Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.commit import create_folder, read_last_file
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import scratch_folder
from dp_pageviews.storage.stored import Stored

INPUT, COUNTED = "input.json", "counted.json"
VERSION_FOLDER = re.compile(r"(?:draw|version)-(\d+)")
_ROWS_THAT_IDENTIFY = 10  # Two draws of so many rows are all but never equal.


class Redraw(Value):
    reason: str
    confirmed_by: str
    confirmed_total: Budget


class Record(Stored):
    """How a draw was made. It holds no true count."""

    format_version: int = 2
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
    # Version 1 ends here.
    draw_id: DrawId = None


class InputSeen(Stored):
    """The input as it was listed, so that a change shows without reading it."""

    stamp: str


class Counted(Stored):
    """Beside a redraw: the published draws without an id whose cost its total includes."""

    checksums: tuple[str, ...]


@dataclass(frozen=True)
class Draw(Version):
    record: Record

    @property
    def key(self) -> date:
        return self.record.day

    @property
    def number(self) -> int:
        return self.record.number

    @property
    def sha256(self) -> str:
        return self.record.sha256

    @property
    def id(self) -> str:
        """Before version 0.4 a draw had no id. Its time, to the microsecond, takes that place."""
        return self.record.draw_id or id_from(self.record.drawn_at.isoformat())

    @property
    def cost(self) -> Cost:
        return Cost.of(self.record.mechanism, self.number, self.id)

    def is_named_by(self, checksum: str) -> bool:
        """Small files are often equal, while the noisy counts that are kept for roll-ups differ."""
        if checksum != self.sha256:
            return False
        if self.record.rows >= _ROWS_THAT_IDENTIFY or self.is_published:
            return True
        return not files.exists(self.path / KEPT_PAGES)

    def as_summed(self) -> SummedDay:
        """As a roll-up's JSON names it."""
        is_from_hourly = self.record.era == "current" and not self.record.mechanism.is_gaussian
        return SummedDay(
            day=self.key,
            draw=self.number,
            sha256=self.sha256,
            method="historical" if is_from_hourly else self.record.era,
            draw_id=self.id,
        )

    def is_summed_as(self, summed: SummedDay) -> bool:
        if summed.draw_id:
            return summed.draw_id == self.id
        is_alike = (summed.draw, summed.sha256) == (self.number, self.sha256)
        return is_alike and self.record.draw_id is None

    def metadata_bytes(self) -> bytes:
        return read_unchanged(self.metadata_file, self.record.metadata_sha256)

    def metadata(self) -> Metadata:
        return Metadata.from_bytes(self.metadata_bytes(), self.metadata_file)


class AlreadyDrawnError(Exception):
    """Another process committed this version first."""


class Ledger:
    def __init__(self, settings: Settings, *, read_only: bool = False) -> None:
        """Unless it is read-only, reading a version finishes a commit that was cut short."""
        self.settings, self.read_only = settings, read_only

    def folder(self, key: ReleaseKey, number: int | None = None) -> Location:
        root, prefix = ("rollups", "version") if isinstance(key, Period) else ("ledger", "draw")
        folder = self.settings.paths.private / f"{root}/{key_id(key)}"
        return folder / f"{prefix}-{number}" if number else folder

    def days(self) -> list[date]:
        keys = map(key_with_id, files.names(self.settings.paths.private / "ledger"))
        return [key for key in keys if isinstance(key, date)]

    def versions(self, key: ReleaseKey) -> list[Any]:
        """Oldest first. A version that cannot be read is an error, never an absence."""
        folder, last, versions = self.folder(key), last_file_of(key), list[Version]()
        for name in filter(VERSION_FOLDER.fullmatch, files.names(folder)):
            path = folder / name
            if (content := read_last_file(path, last, unpack=not self.read_only)) is None:
                raise InputError(f"{path / last} is gone. Restore it from a backup.")
            if isinstance(key, Period):
                versions.append(Rollup(path, key, RollupMetadata.from_bytes(content, path / last)))
            else:
                versions.append(Draw(path, Record.from_bytes(content, path / last)))
        return sorted(versions, key=lambda version: version.number)

    def draws(self, day: date) -> list[Draw]:
        return self.versions(day)

    def latest(self, day: date) -> Draw | None:
        return next(reversed(self.draws(day)), None)

    def draws_behind(self, version: Version) -> list[Draw]:
        """Those of the version's draws that this ledger has."""
        if isinstance(version, Draw):
            return [version]
        assert isinstance(version, Rollup)
        found = []
        for summed in version.metadata().days:
            found += [draw for draw in self.draws(summed.day) if draw.is_summed_as(summed)]
        return found

    def commit(self, key: ReleaseKey, number: int, contents: Mapping[str, bytes]) -> None:
        """All of a version's files, by name, in one step that cannot replace a version."""
        if not create_folder(self.settings, self.folder(key, number), contents):
            raise AlreadyDrawnError

    @contextmanager
    def committing(self, day: date, number: int) -> Iterator[VersionFolder]:
        """Commit all that the block writes in a local folder."""
        with scratch_folder(self.settings) as scratch:
            yield VersionFolder(scratch)
            written = {e.name: files.read(scratch / e.name) or b"" for e in files.walk(scratch)}
            self.commit(day, number, written)


def last_file_of(key: ReleaseKey) -> str:
    """The file that a commit writes last."""
    return METADATA if isinstance(key, Period) else RECORD
