"""Counting views by cell on Spark's workers, in Arrow.

Spark's own group-by spends most of its time moving one row for each of the long tail's cells.
Here a task counts its share of the views, and cuts the counts into buckets by page. A bucket's
pieces cross the shuffle as single values, and are summed beside the same bucket of the key space.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark import Accumulator, AccumulatorParam

from dp_pageviews.policy.bounds import TOP
from dp_pageviews.policy.keys import CELL, PAGE

PIECES = "bucket int, is_public boolean, piece binary"
CELLS = (
    "project string, page_id long, country string, views long, all_views long, "
    "public_views long, cells long"
)
_ROWS_AT_ONCE = 1_000_000
_SIZE = ["country", "views", "all_views"]


@dataclass(frozen=True)
class Hours(AccumulatorParam["Hours"]):
    """Sets, so a task that Spark runs twice changes nothing."""

    counted: frozenset[int] = frozenset()
    negative: frozenset[int] = frozenset()

    def zero(self, value: "Hours") -> "Hours":
        return Hours()

    def addInPlace(self, one: "Hours", other: "Hours") -> "Hours":
        return Hours(one.counted | other.counted, one.negative | other.negative)


def count_into_pieces(
    buckets: int, hours: Accumulator[Hours], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Also tells `hours` which hours have a view that counts, and which a negative count."""
    # Rows without a project are dropped here, since a filter in Spark would search the map twice.
    for views in _tables(batch.drop_null() for batch in batches):
        hour, count = views["hour"].to_numpy(), views["views"].to_numpy()
        hours.add(Hours(counted=_distinct(hour[count > 0]), negative=_distinct(hour[count < 0])))
        yield _pieces(_summed(views), buckets, is_public=False)


def pages_into_pieces(buckets: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for pages in _tables(batches):
        yield _pieces(_compact(pages), buckets, is_public=True)


def merge_pieces(
    named_from: int, countries: list[str], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Every non-empty cell, with its page's public_views, which is null outside the key space.

    Outside the key space, cells that are neither large nor among the top in `countries` matter
    only by their number. They lose their page and share a row, whose `cells` says how many they
    are. The pieces must come sorted by bucket.
    """
    rows = (row for batch in batches for row in zip(*batch.columns, strict=True))
    for _, bucket in groupby(rows, key=lambda row: row[0].as_py()):
        private: list[pa.Table] = []
        public: list[pa.Table] = []
        for _, is_public, piece in bucket:
            (public if is_public.as_py() else private).append(
                pa.ipc.open_stream(piece.as_buffer()).read_all()
            )
        if private:
            cells = _with_public_views(_summed(pa.concat_tables(private)), public)
            yield from _without_long_tail(cells, named_from, countries).to_batches()


def _distinct(hours: NDArray[np.int32]) -> frozenset[int]:
    return frozenset(np.flatnonzero(np.bincount(hours)).tolist())


def _summed(rows: pa.Table) -> pa.Table:
    """Sorts integer keys, which takes half the time of Arrow's group_by."""
    rows = _compact(rows.select([*CELL, "views", "all_views"]))
    key = _keys(rows, CELL)
    order = np.argsort(key)
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    cells = rows.select(CELL).take(order[starts])
    for name in ("views", "all_views"):
        sums = np.add.reduceat(rows[name].to_numpy()[order], starts, dtype=np.int64)
        cells = cells.append_column(name, pa.array(sums))
    return cells


def _with_public_views(cells: pa.Table, public: list[pa.Table]) -> pa.Table:
    if not public:
        return cells.append_column("public_views", pa.nulls(len(cells), pa.int64()))
    pages = pa.concat_tables(public)
    key = _keys(_compact(pa.concat_tables([pages.select(PAGE), cells.select(PAGE)])), PAGE)
    position = pc.index_in(key[len(pages) :], pa.array(key[: len(pages)]))
    return cells.append_column("public_views", pages["public_views"].take(position))


def _without_long_tail(cells: pa.Table, named_from: int, countries: list[str]) -> pa.Table:
    named = cells["public_views"].is_valid().to_numpy(False)
    named |= cells["all_views"].to_numpy() >= named_from
    country = cells["country"].combine_chunks()
    publishable = pc.is_in(country.dictionary, pa.array(countries)).take(country.indices)
    for size in ("views", "all_views"):
        sizes = cells[size].to_numpy() * publishable.to_numpy(False)
        named[np.argpartition(-sizes, min(TOP, len(sizes)) - 1)[:TOP]] = True
    tail = cells.select(_SIZE).filter(~named).group_by(_SIZE, use_threads=False)
    own_rows = cells.filter(named).append_column("count_all", pa.repeat(1, named.sum()))
    parts = [own_rows, tail.aggregate([([], "count_all")])]
    return pa.concat_tables([_as_text(part) for part in parts], promote_options="default")


def _compact(table: pa.Table) -> pa.Table:
    """One chunk a column, with texts as numbers into a dictionary."""
    columns = [
        column.dictionary_encode() if pa.types.is_string(column.type) else column
        for column in table.columns
    ]
    return pa.table(columns, table.column_names).unify_dictionaries().combine_chunks()


def _as_text(table: pa.Table) -> pa.Table:
    columns = [c.cast(pa.string()) if pa.types.is_dictionary(c.type) else c for c in table.columns]
    return pa.table(columns, table.column_names)


def _keys(table: pa.Table, names: list[str]) -> NDArray[np.int64]:
    """For a compact table: non-negative integers that are equal just where these columns are."""
    texts = [table[name].chunk(0) for name in names if name != "page_id"]
    key: NDArray[np.int64] = table["page_id"].to_numpy()
    if key.min() < 0 or int(key.max()) * math.prod(len(t.dictionary) for t in texts) >= 2**62:
        key = np.unique(key, return_inverse=True)[1]
    for text in texts:
        key = key * len(text.dictionary) + text.indices.to_numpy()
    return key


def _tables(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    held, rows = [], 0
    for batch in batches:
        held.append(batch)
        rows += batch.num_rows
        if rows >= _ROWS_AT_ONCE:
            yield pa.Table.from_batches(held)
            held, rows = [], 0
    if rows:
        yield pa.Table.from_batches(held)


def _pieces(table: pa.Table, buckets: int, *, is_public: bool) -> pa.RecordBatch:
    mixed = table["page_id"].to_numpy().view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bucket = ((mixed >> np.uint64(32)) % np.uint64(buckets)).astype(np.min_scalar_type(buckets))
    ordered = table.take(np.argsort(bucket, kind="stable"))
    sizes = np.bincount(bucket)
    filled, pieces = np.flatnonzero(sizes), []
    for size, end in zip(sizes[filled], sizes.cumsum()[filled], strict=True):
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(ordered.slice(end - size, size))
        pieces.append(sink.getvalue().to_pybytes())
    return pa.RecordBatch.from_pydict(
        {"bucket": filled.astype(np.int32), "is_public": [is_public] * len(filled), "piece": pieces}
    )
