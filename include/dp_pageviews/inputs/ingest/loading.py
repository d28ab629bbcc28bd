"""Loading records into the input layout. A file is loaded whole or not at all, and only once."""

import bz2
import shutil
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import formats, layout
from dp_pageviews.inputs.ingest import repeats
from dp_pageviews.inputs.ingest.kinds import SHAPES, Kind
from dp_pageviews.inputs.ingest.records import Record, read_records
from dp_pageviews.inputs.ingest.values import DateOrder
from dp_pageviews.policy.eras import Table
from dp_pageviews.release.private import locked, private_folder, scratch_folder
from dp_pageviews.settings import Settings

_BATCH_ROWS = 200_000
_PREFIX = "ingested-"
_HASHES = "_hashes"
_SCHEMA = pa.schema(
    {
        "ts": pa.timestamp("us", "UTC"),
        "project": pa.string(),
        "page_id": pa.int64(),
        "country_code": pa.string(),
        "flag": pa.bool_(),
        "view_count": pa.int64(),
        "page_title": pa.string(),
        "agent_type": pa.string(),
    }
)

Slot = tuple[date, int]
"""A day and an hour."""


@dataclass(frozen=True)
class Ingested:
    file: Path
    rows: int
    days: list[date]
    is_new: bool


@dataclass(frozen=True)
class _Staged:
    file: Path
    rows: int
    slots: dict[Slot, Path]
    """A folder for each, with its parts and the hashes of its records."""


def ingest_files(
    settings: Settings,
    kind: Kind,
    files: Sequence[Path],
    *,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    allow_overlap: bool = False,
) -> list[Ingested]:
    """Hours are marked complete at the end, so give together all files that share an hour."""
    table = SHAPES[kind].table
    with scratch_folder(settings) as scratch, locked(private_folder(settings) / "ingest.lock"):
        staged = [
            _stage(file, read_records(file, kind, encoding, date_order), table, scratch / str(n))
            for n, file in enumerate(files)
        ]
        slots = {slot for one in staged for slot in one.slots}
        for slot in sorted(slots):
            _refuse_to_mix(settings, table, slot)
            if not allow_overlap:
                new = [(one.file, one.slots[slot] / _HASHES) for one in staged if slot in one.slots]
                repeats.refuse_overlap(new, _held_hashes(_folder(settings, table, slot)))
        results = [_install(settings, table, one) for one in staged]
        _finish(settings, table, slots)
        return results


def _stage(file: Path, records: Iterable[Record], table: Table | None, folder: Path) -> _Staged:
    slots: dict[Slot, Path] = {}
    rows, stream = 0, iter(records)
    while batch := list(islice(stream, _BATCH_ROWS)):
        by_slot = defaultdict(list)
        for record in batch:
            by_slot[record.time.date(), record.time.hour].append(record)
        for slot, own in by_slot.items():
            slots[slot] = folder / f"{slot[0]}-{slot[1]}"
            slots[slot].mkdir(parents=True, exist_ok=True)
            repeats.append_hashes(slots[slot] / _HASHES, own)
            _write_part(own, table, slots[slot] / f"{rows:012}")
        rows += len(batch)
    if not rows:
        raise InputError(f"{file} has a header but no rows.")
    return _Staged(file, rows, slots)


def _held_hashes(folder: Path) -> list[tuple[Path, Path]]:
    return [(file, _hashes_beside(file)) for file in layout.data_files(folder)]


def _hashes_beside(file: Path) -> Path:
    return file.with_name(f"_{file.stem}.hashes")


def _write_part(records: list[Record], table: Table | None, path: Path) -> None:
    rows = pa.table(list(map(list, zip(*records, strict=True))), schema=_SCHEMA)
    if table is None:
        rows = rows.filter((pc.field("agent_type") == "user") & (pc.field("view_count") > 0))
        project, title, page_id, total = (
            rows[name].combine_chunks()
            for name in ("project", "page_title", "page_id", "view_count")
        )
        path.write_bytes(
            bz2.compress(formats.dump_lines(project, title, page_id, "desktop", total))
        )
        return
    rows = rows.append_column("country", pa.nulls(len(rows), pa.string()))
    if table == "pageview_hourly":
        pq.write_table(formats.hourly_table(rows), path)
        return
    rows = rows.append_column("is_pageview", pa.repeat(True, len(rows)))
    rows = rows.append_column("include_pv", pc.if_else(rows["flag"], "1", "0"))
    pq.write_table(formats.actor_table(rows), path)


def _folder(settings: Settings, table: Table | None, slot: Slot) -> Path:
    if table:
        return layout.hour_folder(settings, table, *slot)
    dump = layout.dump_path(settings, slot[0])
    return dump.with_name(f"_{dump.stem}")  # The parts that the day's dump is joined from.


def _refuse_to_mix(settings: Settings, table: Table | None, slot: Slot) -> None:
    """Views that came another way may be these same ones, and must not count twice."""
    folder = _folder(settings, table, slot)
    if table:
        foreign = [f for f in layout.data_files(folder) if not f.name.startswith(_PREFIX)]
    else:
        dump = layout.dump_path(settings, slot[0])
        foreign = [dump] if dump.exists() and not folder.exists() else []
    if foreign:
        raise InputError(
            f"{foreign[0]} did not come from `ingest`. Remove it, or use another home."
        )


def _install(settings: Settings, table: Table | None, staged: _Staged) -> Ingested:
    is_new = False
    for slot, parts in staged.slots.items():
        folder, digest = _folder(settings, table, slot), repeats.digest(parts / _HASHES)
        target = folder / f"{_PREFIX}{digest}.{'parquet' if table else 'bz2'}"
        if not target.exists():
            folder.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(parts / _HASHES, _hashes_beside(target))
            _join(layout.data_files(parts), target)
            is_new = True
    return Ingested(staged.file, staged.rows, sorted({day for day, _ in staged.slots}), is_new)


def _join(parts: Sequence[Path], target: Path) -> None:
    """Readers skip the hidden file, so they see the target whole or not at all."""
    partial = target.with_name(f".{target.name}")
    if target.suffix == ".bz2":
        with partial.open("wb") as joined:
            for part in parts:
                with part.open("rb") as stream:
                    shutil.copyfileobj(stream, joined)
    else:
        schema = pa.unify_schemas([pq.read_schema(p) for p in parts], promote_options="permissive")
        with pq.ParquetWriter(partial, schema) as writer:
            for part in parts:
                writer.write_table(pq.ParquetFile(part).read().cast(schema))
    partial.replace(target)


def _finish(settings: Settings, table: Table | None, slots: set[Slot]) -> None:
    if table and settings.input.allow_empty_hours:
        slots = {(day, hour) for day, _ in slots for hour in layout.HOURS}
    for slot in slots:
        folder = _folder(settings, table, slot)
        if table:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / layout.SUCCESS).touch()
        else:
            _join(layout.data_files(folder), layout.dump_path(settings, slot[0]))
