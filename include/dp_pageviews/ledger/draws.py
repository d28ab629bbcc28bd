"""The ledger: each day's draws and each period's roll-ups, committed once. See docs/ledger.md."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import overload

from dp_pageviews.errors import InputError
from dp_pageviews.ledger.records import Record
from dp_pageviews.ledger.versions import Draw, Rollup, Version, version_type
from dp_pageviews.policy.periods import Period, ReleaseKey, days_among, key_id, key_with_id
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.commit import create_folder, read_last_file
from dp_pageviews.storage.locations import Location

__all__ = ["VERSION_FOLDER", "AlreadyDrawnError", "Draw", "Ledger", "Record"]

VERSION_FOLDER = re.compile(r"(?:draw|version)-(\d+)")


class AlreadyDrawnError(Exception):
    """Another process committed this version first."""


class Ledger:
    """A home's draws and roll-ups."""

    def __init__(self, settings: Settings, *, read_only: bool = False) -> None:
        """Unless it is read-only, reading a version finishes a commit that was cut short."""
        self.settings = settings
        self.read_only = read_only

    def folder(self, key: ReleaseKey, number: int | None = None) -> Location:
        kind = version_type(key)
        folder = self.settings.paths.private / f"{kind.ROOT}/{key_id(key)}"
        return folder / f"{kind.NOUN}-{number}" if number else folder

    def days(self) -> list[date]:
        """Returns the drawn days, oldest first. Raises OSError if the store fails."""
        return days_among(map(key_with_id, files.names(self.settings.paths.private / Draw.ROOT)))

    @overload
    def versions(self, key: date) -> Sequence[Draw]: ...

    @overload
    def versions(self, key: Period) -> Sequence[Rollup]: ...

    def versions(self, key: ReleaseKey) -> Sequence[Version]:
        """Returns the key's versions, oldest first.

        A version that cannot be read is an error, never an absence.
        """
        kind = version_type(key)
        folder = self.folder(key)
        versions = []
        for name in filter(VERSION_FOLDER.fullmatch, files.names(folder)):
            content = read_last_file(folder / name, kind.LAST_FILE, unpack=not self.read_only)
            if content is None:
                raise InputError(
                    f"{folder / name / kind.LAST_FILE} is gone. Restore it from a backup."
                )
            versions.append(kind.from_last_file(folder / name, content))
        return sorted(versions, key=lambda version: version.number)

    def draws(self, day: date) -> list[Draw]:
        """Returns the day's draws, oldest first. There is more than one only after a redraw.

        Raises InputError if a record is damaged.
        """
        return list(self.versions(day))

    def latest(self, day: date) -> Draw | None:
        """Returns the day's last draw, or None. Raises InputError if a record is damaged."""
        draws = self.draws(day)
        return draws[-1] if draws else None

    def commit(self, key: ReleaseKey, number: int, contents: Mapping[str, bytes]) -> None:
        """All of a version's files, by name, in one step that cannot replace a version."""
        if not create_folder(self.settings, self.folder(key, number), contents):
            raise AlreadyDrawnError
