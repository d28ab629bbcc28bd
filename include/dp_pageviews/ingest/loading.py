"""Loading records into the input layout. A file is loaded fully or not at all, and only once."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from dp_pageviews.errors import InputError
from dp_pageviews.ingest import repeats
from dp_pageviews.ingest.kinds import KINDS_OF_TABLE, Kind
from dp_pageviews.ingest.records import read_records
from dp_pageviews.ingest.staging import Slot, Staged, stage
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.completeness import list_day, spark_if_needed
from dp_pageviews.inputs.stored_views import note_ingested_days
from dp_pageviews.inputs.tables.values import DateOrder
from dp_pageviews.policy.eras import Table
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files as storage
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.locks import lock
from dp_pageviews.storage.spool import open_spool

_PREFIX = "ingested-"


@dataclass(frozen=True)
class Ingested:
    file: Location
    rows: int
    days: list[date]
    is_new: bool


def ingest_files(
    settings: Settings,
    kind: Kind,
    files: Sequence[Location],
    *,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    allow_overlap: bool = False,
) -> list[Ingested]:
    """Loads tables into the input layout, and returns what it did with each file.

    Hours are marked complete at the end, so give together all files that share an hour. Raises
    InputError for a file that cannot be read or that repeats rows, and UsageError if the home takes
    no such table.
    """
    table = KINDS_OF_TABLE[kind].table
    layout.refuse_to_write_table(settings, table)
    with (
        spark_if_needed(settings, table or "pageview_complete", others=files),
        open_spool(settings) as spool,
        lock(settings, "ingest"),
    ):
        staged = [
            stage(file, read_records(file, kind, encoding, date_order), table, spool)
            for file in files
        ]
        slots = {slot for one in staged for slot in one.slots}
        for day in sorted({day for day, _ in slots}):
            _refuse_to_mix(
                settings, table, day, {hour for its_day, hour in slots if its_day == day}
            )
        if not allow_overlap:
            for slot in sorted(slots):
                _refuse_repeats(settings, table, slot, staged)
        if table == "pageview_actor":
            note_ingested_days(settings, {day for day, _ in slots})
        results = [_install(settings, table, one) for one in staged]
        _finish(settings, table, slots)
        return results


def _refuse_repeats(
    settings: Settings, table: Table | None, slot: Slot, staged: Sequence[Staged]
) -> None:
    offered = [(one.file, one.slots[slot]) for one in staged if slot in one.slots]
    stored = layout.data_files(_folder(settings, table, slot))
    if len(offered) + len(stored) < 2:
        return
    has_sums = table != "pageview_actor"
    new = []
    held = []
    for file, parts in offered:
        hashes = parts.hashes()
        name = repeats.name_of(hashes)
        if has_sums:
            hashes = repeats.hashes_of_cells((rows.read() for rows in parts.rows), table)
        new.append(repeats.Part(file, name, hashes))
    for file in stored:
        hashes = storage.read(_hashes_beside(file)) or b""
        name = repeats.name_of(hashes)
        if has_sums:
            hashes = repeats.hashes_of_cells([storage.read(file) or b""], table)
        held.append(repeats.Part(file, name, hashes))
    repeats.refuse_repeats(new, held)


def _hashes_beside(file: Location) -> Location:
    return file.parent / f"_{file.name.rpartition('.')[0]}.hashes"


def _folder(settings: Settings, table: Table | None, slot: Slot) -> Location:
    if table:
        return layout.hour_folder(settings, table, *slot)
    dump = layout.dump_path(settings, slot[0])
    return dump.parent / f"_{dump.name.removesuffix('.bz2')}"  # The parts of the day's dump.


def _refuse_to_mix(settings: Settings, table: Table | None, day: date, hours: set[int]) -> None:
    """Views that came another way may be these same ones, and must not count twice."""
    if table:
        listing = list_day(settings, table, day)
        is_our_spelling = listing.where == str(layout.day_folder(settings, table, day))
        foreign = [
            file.location
            for hour, file in listing.data
            if not is_our_spelling or (hour in hours and not file.info.name.startswith(_PREFIX))
        ]
    else:
        dump = layout.find_dump(settings, day)
        parts = layout.data_files(_folder(settings, None, (day, 0)))
        foreign = [dump.location] if dump and not parts else []
    if foreign:
        raise InputError(
            f"{foreign[0]} did not come from `ingest`. Remove it, or use another home."
        )


def _install(settings: Settings, table: Table | None, staged: Staged) -> Ingested:
    is_new = False
    for slot, parts in staged.slots.items():
        hashes = parts.hashes()
        name = f"{_PREFIX}{repeats.name_of(hashes)}.{'parquet' if table else 'bz2'}"
        target = _folder(settings, table, slot) / name
        if not storage.exists(target):
            _restrict(settings, table, slot)
            storage.replace(_hashes_beside(target), hashes)
            with storage.writing(target) as stream:
                parts.join(table, stream)
            is_new = True
    return Ingested(staged.file, staged.rows, sorted({day for day, _ in staged.slots}), is_new)


def _restrict(settings: Settings, table: Table | None, slot: Slot) -> None:
    if table:
        storage.restrict(settings.paths.table(table), _folder(settings, table, slot))


def _finish(settings: Settings, table: Table | None, slots: set[Slot]) -> None:
    if table and settings.input.allow_empty_hours:
        slots = {(day, hour) for day, _ in slots for hour in layout.HOURS}
    for slot in slots:
        folder = _folder(settings, table, slot)
        if table:
            storage.replace(folder / layout.SUCCESS, b"")
            _restrict(settings, table, slot)
            continue
        with storage.writing(layout.dump_path(settings, slot[0])) as dump:
            for part in layout.data_files(folder):
                with storage.reading(part) as stream:
                    shutil.copyfileobj(stream, dump)
