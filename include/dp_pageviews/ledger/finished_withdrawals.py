"""Notes of how far the download area follows the withdrawals. Losing them costs only time."""

from collections.abc import Iterable

from dp_pageviews.settings import Settings
from dp_pageviews.storage.stored import Stored

_FINISHED, _CHECKED = "finished-withdrawals.json", "checked-files.json"


class _Finished(Stored):
    ids: tuple[str, ...]


class _Checked(Stored):
    stamps: tuple[str, ...]


def finished_ids(settings: Settings) -> set[str]:
    note = _Finished.load_if_readable(settings.paths.private / _FINISHED)
    return set(note.ids) if note else set()


def note_finished(settings: Settings, ids: Iterable[str]) -> None:
    _Finished(ids=tuple(sorted(ids))).save(settings.paths.private / _FINISHED)


def checked_stamps(settings: Settings) -> set[str]:
    """Of the public files that are known to have no withdrawn row."""
    note = _Checked.load_if_readable(settings.paths.private / _CHECKED)
    return set(note.stamps) if note else set()


def note_checked(settings: Settings, stamps: Iterable[str]) -> None:
    _Checked(stamps=tuple(sorted(stamps))).save(settings.paths.private / _CHECKED)
