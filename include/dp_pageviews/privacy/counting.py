"""From rows of the log to counts by cell. The sensitivity rests on this file.

A row belongs to one cell, by its own columns alone. It adds 1 there if it is a flagged view, or its
view_count if it is an hourly sum. So a device's k flagged views of distinct pages move k counts by
1 each, and any m views move the counts by m in all. Sums of counts are counts, so it does not
matter how the rows are split among files and tasks.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.policy.keys import CELL, PAGE, UNKNOWN_COUNTRY, key_of
from dp_pageviews.privacy.buckets import (
    TEXT,
    Partitioner,
    Piece,
    hash_partition,
    look_up,
    pack,
    pack_piece,
    shuffle,
    split_by_page,
    unpack,
)
from dp_pageviews.privacy.key_space import KeySpace

if TYPE_CHECKING:
    from pyspark import RDD

Scan = Callable[[Partitioner], "RDD[Piece]"]
"""Calls a function in each task with that task's rows. Every row is in exactly one task."""

COUNTS = pa.schema(
    {
        "project": TEXT,
        "page_id": pa.int64(),
        "country": TEXT,
        "views": pa.int64(),  # Those that the mechanism counts.
        "all_views": pa.int64(),  # For the checks and the metrics alone.
    }
)
# Grouping is three times as quick while its hash table fits in the processor's cache. The number
# of parts is a prime, so that the pages of one bucket spread over all of them.
_MOST_ROWS_GROUPED = 1 << 18
_PARTS_OF_A_LARGE_TABLE = 61


class Observer(Protocol):
    """Computes what the input checks and the metrics need. Arrow's tables cannot be changed."""

    def of_rows(self, rows: pa.RecordBatch, views: pa.Table) -> Any: ...

    def of_bucket(
        self, counts: pa.Table, public_views: pa.ChunkedArray, of_rows: list[Any]
    ) -> Any: ...


@dataclass(frozen=True)
class CountedBucket:
    counts: bytes
    """The cell and `views` of the key space's pages, packed. This alone reaches the measurement."""
    observed: Any


def count_views(
    scan: Scan,
    keys: KeySpace,
    agent_types: Sequence[str],
    observer: Observer,
    *,
    buckets: int,
    rows_at_once: int,
) -> "RDD[CountedBucket]":
    """Each task counts its own rows. Each bucket then adds up the counts of its pages."""
    title_keys = keys.title_keys()
    pages = hash_partition(keys.pages.select([*PAGE, "public_views"]), buckets)

    def count_task(batches: Iterable[pa.RecordBatch]) -> Iterator[Piece]:
        views = []
        observed = []
        for batch in batches:
            rows = pageviews_in(batch, agent_types, title_keys)
            views.append(views_of(rows))
            observed.append(observer.of_rows(rows, views[-1]))
            if sum(map(len, views)) >= rows_at_once:
                yield from counts_by_bucket(views, buckets)
                views = []
        yield from counts_by_bucket(views, buckets)
        yield 0, observed

    def add_up(bucket: int, pieces: list[bytes | list[Any]]) -> CountedBucket:
        counts = count_cells([unpack(piece) for piece in pieces if isinstance(piece, bytes)])
        of_rows = [each for piece in pieces if isinstance(piece, list) for each in piece]
        public_views = look_up(unpack(pages[bucket]), "public_views", counts)
        is_counted = pc.and_(public_views.is_valid(), pc.not_equal(counts["views"], 0))
        return CountedBucket(
            pack(counts.select([*CELL, "views"]).filter(is_counted)),
            observer.of_bucket(counts, public_views, of_rows),
        )

    return shuffle(scan(count_task), buckets, add_up)


def pageviews_in(
    rows: pa.RecordBatch, agent_types: Sequence[str], title_keys: pa.Table | None
) -> pa.RecordBatch:
    """The pageviews of the agents that count. With `title_keys`, page_id is the title's key."""
    wanted = pc.and_(is_one_of(rows["agent_type"], agent_types), rows["project"].is_valid())
    if "is_pageview" in rows.schema.names:
        wanted = pc.and_(wanted, rows["is_pageview"])
    rows = rows.filter(wanted)
    if title_keys is None:
        return rows
    titles = rows["title"]
    keys = pa.array(map(key_of, titles.dictionary.to_pylist()), pa.int64()).take(titles.indices)
    if "page_id" in rows.schema.names:
        if keys.null_count:  # A row without a title takes the one that the dump gives its id.
            keys = pc.coalesce(keys, look_up(title_keys, "key", pa.table(rows)).combine_chunks())
        rows = rows.drop_columns("page_id")
    return rows.append_column("page_id", keys)


def views_of(rows: pa.RecordBatch) -> pa.Table:
    """Each row's cell and what it adds there, as COUNTS. A row without a page has no cell."""
    if "view_count" in rows.schema.names:
        views = all_views = rows["view_count"].fill_null(0)
    else:
        views = is_one_of(rows["include_pv"], ["1"])
        all_views = pa.repeat(1, len(rows))
    country = rows["country"]
    if country.null_count:
        country = country.cast(pa.string()).fill_null(UNKNOWN_COUNTRY).dictionary_encode()
    columns = [rows["project"], rows["page_id"], country, views.cast(pa.int64()), all_views]
    return pa.table(columns, schema=COUNTS).filter(rows["page_id"].is_valid())


def counts_by_bucket(views: Sequence[pa.Table], buckets: int) -> Iterator[Piece]:
    for bucket, rows in enumerate(split_by_page(_joined(views), buckets)):
        yield bucket, pack_piece(count_cells([rows]))


def count_cells(parts: Sequence[pa.Table]) -> pa.Table:
    """One row for each cell, from views or from counts that overlap."""
    rows = _joined(parts)
    if len(rows) <= _MOST_ROWS_GROUPED:
        return _sum_by_cell(rows.unify_dictionaries().combine_chunks())
    sums = [_sum_by_cell(part) for part in split_by_page(rows, _PARTS_OF_A_LARGE_TABLE)]
    return _joined(sums).combine_chunks()


def _joined(parts: Sequence[pa.Table]) -> pa.Table:
    return pa.concat_tables(parts or [COUNTS.empty_table()])


def _sum_by_cell(rows: pa.Table) -> pa.Table:
    sums = rows.group_by(CELL, use_threads=False).aggregate(
        [("views", "sum"), ("all_views", "sum")]
    )
    return sums.select([*CELL, "views_sum", "all_views_sum"]).rename_columns(COUNTS.names)


def is_one_of(texts: pa.DictionaryArray, wanted: Sequence[str]) -> pa.BooleanArray:
    """Returns whether each text is wanted. A null is not."""
    known = pc.is_in(texts.dictionary, pa.array(wanted, pa.string()))
    return known.take(texts.indices).fill_null(False)
