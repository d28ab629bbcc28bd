"""A file's records in the input's own formats, hour by hour, held back until all are read."""

import bz2
import io
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dp_pageviews.errors import InputError
from dp_pageviews.ingest import repeats
from dp_pageviews.ingest.records import InputRow
from dp_pageviews.inputs import writers
from dp_pageviews.policy.eras import Table
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.spool import Spool, Spooled

_BATCH_ROWS = 200_000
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
class Parts:
    """What one file holds for one slot."""

    rows: list[Spooled] = field(default_factory=list)
    row_hashes: list[Spooled] = field(default_factory=list)

    def hashes(self) -> bytes:
        return b"".join(part.read() for part in self.row_hashes)

    def join(self, table: Table | None, target: IO[bytes]) -> None:
        if table is None:  # bzip2 streams joined end to end are one file.
            target.writelines(part.read() for part in self.rows)
            return
        schemas = [pq.read_schema(io.BytesIO(part.read())) for part in self.rows]
        schema = pa.unify_schemas(schemas, promote_options="permissive")
        with pq.ParquetWriter(target, schema) as writer:
            for part in self.rows:
                writer.write_table(pq.ParquetFile(io.BytesIO(part.read())).read().cast(schema))


@dataclass(frozen=True)
class Staged:
    file: Location
    rows: int
    slots: dict[Slot, Parts]


def stage(file: Location, records: Iterable[InputRow], table: Table | None, spool: Spool) -> Staged:
    slots: dict[Slot, Parts] = defaultdict(Parts)
    rows = 0
    stream = iter(records)
    while batch := list(islice(stream, _BATCH_ROWS)):
        by_slot = defaultdict(list)
        for record in batch:
            by_slot[record.time.date(), record.time.hour].append(record)
        for slot, slot_rows in by_slot.items():
            slots[slot].rows.append(spool.keep(_encoded(slot_rows, table)))
            slots[slot].row_hashes.append(spool.keep(repeats.hashes_of(slot_rows)))
        rows += len(batch)
    if not rows:
        raise InputError(f"{file} has a header but no rows.")
    return Staged(file, rows, dict(slots))


def _encoded(records: Sequence[InputRow], table: Table | None) -> bytes:
    rows = pa.table(list(map(list, zip(*records, strict=True))), schema=_SCHEMA)
    if table is None:
        rows = rows.filter((pc.field("agent_type") == "user") & (pc.field("view_count") > 0))
        project, title, page_id, total = (
            rows[name].combine_chunks()
            for name in ("project", "page_title", "page_id", "view_count")
        )
        return bz2.compress(writers.dump_lines(project, title, page_id, "desktop", total))
    rows = rows.append_column("country", pa.nulls(len(rows), pa.string()))
    if table == "pageview_hourly":
        rows = writers.hourly_table(rows)
    else:
        rows = rows.append_column("is_pageview", pa.repeat(True, len(rows)))
        rows = rows.append_column("include_pv", pc.if_else(rows["flag"], "1", "0"))
        rows = writers.actor_table(rows)
    buffer = io.BytesIO()
    pq.write_table(rows, buffer)
    return buffer.getvalue()
