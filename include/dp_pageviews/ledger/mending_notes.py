"""Notes of how far the download area follows the ledger. Losing them costs only time."""

from collections.abc import Iterable
from dataclasses import dataclass

from dp_pageviews.settings import Settings
from dp_pageviews.storage.stored import Stored


class _Names(Stored):
    names: tuple[str, ...]


@dataclass(frozen=True)
class Note:
    """A set of names, in one file of the private store."""

    file_name: str

    def read(self, settings: Settings) -> set[str]:
        stored = _Names.load_if_readable(settings.paths.private / self.file_name)
        return set(stored.names) if stored else set()

    def write(self, settings: Settings, names: Iterable[str]) -> None:
        _Names(names=tuple(sorted(names))).save(settings.paths.private / self.file_name)

    def add(self, settings: Settings, names: Iterable[str]) -> None:
        self.write(settings, self.read(settings).union(names))

    def remove(self, settings: Settings, names: Iterable[str]) -> None:
        self.write(settings, self.read(settings).difference(names))


FINISHED_WITHDRAWALS = Note("finished-withdrawals.json")
"""The ids of the withdrawals and undoings that the download area follows."""
CHECKED_FILES = Note("checked-files.json")
"""The stamps of the public files that are known to have no withdrawn row."""
CHECKED_COSTS = Note("checked-costs.json")
"""The stamps of the public JSONs that are known to state their day's largest k."""
