"""Deleting on time the single views that we stored among the input. What others wrote stays."""

import re
from collections.abc import Iterable, Set
from datetime import UTC, date, datetime

from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.completeness import needs_spark, spark_if_needed
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.locks import lock
from dp_pageviews.storage.stored import Stored

_OURS = re.compile(
    r"hour=\d+/(access-log\.parquet|ingested-[0-9a-f]{32}\.parquet"
    r"|_ingested-[0-9a-f]{32}\.hashes|\.\w{8}\.partial)"
)
_IN_A_DAY = re.compile(r"year=(\d+)/month=(\d+)/day=(\d+)/(.*)")


class IngestedDays(Stored):
    """The days that have views from `ingest`. It saves listing a whole data lake to find them."""

    days: tuple[date, ...]


def expire_views(settings: Settings, days: Iterable[date], now: datetime) -> int:
    """Deletes views after input.retention_days, but not within input.grace_days of their load.

    Returns the number of days whose views were deleted.
    """
    due = []
    for day in days:
        if not _is_old(settings, day, now):
            continue
        folder = layout.day_folder(settings, CURRENT.table, day)
        times = [file.modified for file in files.walk(folder) if _OURS.fullmatch(file.name)]
        if not times:
            continue
        if (now - datetime.fromtimestamp(max(times), UTC)).days >= settings.input.grace_days:
            due.append(folder)
    return files.for_each_despite_errors(_delete_our_files, due)


def note_ingested_days(settings: Settings, days: Set[date]) -> None:
    """Notes the days, before their views are stored. The caller holds the lock of `ingest`."""
    known = _noted_days(settings)
    if known is None:
        known = _find_days(settings)
    _save_days(settings, known | days)


def expire_ingested_views(settings: Settings, now: datetime) -> int:
    if _noted_days(settings) is None and not needs_spark(settings, CURRENT.table):
        with lock(settings, "ingest"):
            note_ingested_days(settings, set())
    old = {day for day in _noted_days(settings) or () if _is_old(settings, day, now)}
    if not old:
        return 0
    folder = settings.paths.pageview_actor  # Ours stay there even if a table is read now.
    with spark_if_needed(settings, others=[folder]), lock(settings, "ingest"):
        deleted = expire_views(settings, old, now)
        gone = {day for day in old if not _has_our_files(settings, day)}
        _save_days(settings, (_noted_days(settings) or set()) - gone)
    return deleted


def _is_old(settings: Settings, day: date, now: datetime) -> bool:
    return (now.date() - day).days >= settings.input.retention_days


def _has_our_files(settings: Settings, day: date) -> bool:
    folder = layout.day_folder(settings, CURRENT.table, day)
    return any(_OURS.fullmatch(file.name) for file in files.walk(folder))


def _delete_our_files(day_folder: Location) -> None:
    """Markers go first, so that what is left of the day never looks complete."""
    names = [file.name for file in files.walk(day_folder)]
    ours = [name for name in names if _OURS.fullmatch(name)]
    markers = [name for name in names if name.endswith((layout.SUCCESS, layout.SYNTHETIC))]
    has_other_files = len(ours) + len(markers) < len(names)
    if has_other_files:
        our_hours = {name.partition("/")[0] for name in ours}
        markers = [name for name in markers if name.partition("/")[0] in our_hours]
    for name in (*markers, *ours):
        files.delete(day_folder / name)
    if not has_other_files:
        files.delete(day_folder)


def _find_days(settings: Settings) -> set[date]:
    """Releases before 0.5 kept no note."""
    days = set()
    for file in files.walk(settings.paths.pageview_actor):
        found = _IN_A_DAY.fullmatch(file.name)
        if found and _OURS.fullmatch(found[4]):
            days.add(date(int(found[1]), int(found[2]), int(found[3])))
    return days


def _noted_days(settings: Settings) -> set[date] | None:
    note = IngestedDays.load(_note_file(settings))
    return set(note.days) if note else None


def _save_days(settings: Settings, days: Set[date]) -> None:
    IngestedDays(days=tuple(sorted(days))).save(_note_file(settings))


def _note_file(settings: Settings) -> Location:
    return settings.paths.private / "ingested-days.json"
