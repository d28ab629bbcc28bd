"""A note of the withdrawals that the download area follows. Losing it costs only time."""

from collections.abc import Iterable
from contextlib import suppress

from dp_pageviews.errors import InputError
from dp_pageviews.settings import Settings
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import Stored


class _Finished(Stored):
    ids: tuple[str, ...]


def finished_ids(settings: Settings) -> set[str]:
    with suppress(InputError):
        if note := _Finished.load(_note_file(settings)):
            return set(note.ids)
    return set()


def note_finished(settings: Settings, ids: Iterable[str]) -> None:
    _Finished(ids=tuple(sorted(ids))).save(_note_file(settings))


def _note_file(settings: Settings) -> Location:
    return settings.paths.private / "finished-withdrawals.json"
