"""Tables spread over Spark's workers by page, as Arrow: a partition holds one bucket of pages.

Spark moves whole pieces of tables and never single rows, which is what makes the job quick.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dp_pageviews.policy.keys import PAGE

if TYPE_CHECKING:
    from pyspark import RDD

T = TypeVar("T")
Piece = tuple[int, Any]
"""A bucket's number, and something on its way there."""
Partitioner = Callable[[Iterable[pa.RecordBatch]], Iterable[Piece]]

TEXT = pa.dictionary(pa.int32(), pa.string())
_SMALL_PIECE = 4096
_ROWS_SORTED_AT_ONCE = 1 << 17  # They fit in the processor's cache.


def bucket_of(rows: pa.Table | pa.RecordBatch, buckets: int) -> NDArray[Any]:
    """It depends on the page id alone."""
    ids = rows["page_id"].fill_null(0).cast(pa.int64()).to_numpy()
    mixed = ids.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
    return np.asarray(mixed % np.uint64(buckets), np.min_scalar_type(buckets))


def hash_partition(table: pa.Table, buckets: int) -> list[bytes]:
    """A piece for each bucket."""
    return [pack_piece(part) for part in split_by_page(table, buckets)]


def split_by_page(table: pa.Table, parts: int) -> list[pa.Table]:
    """Every row goes to exactly one part, and all rows of a page go to the same one."""
    slices: list[list[pa.RecordBatch]] = [[] for _ in range(parts)]
    for batch in table.unify_dictionaries().combine_chunks().to_batches(_ROWS_SORTED_AT_ONCE):
        part = bucket_of(batch, parts)
        ordered = batch.take(np.argsort(part, kind="stable"))
        start = 0
        for number, size in enumerate(np.bincount(part)):
            slices[number].append(ordered.slice(start, size))
            start += size
    return [pa.Table.from_batches(batches, table.schema) for batches in slices]


def pack_piece(piece: pa.Table) -> bytes:
    piece = piece.combine_chunks()
    return pack(_trimmed(piece) if len(piece) < _SMALL_PIECE else piece)


def _trimmed(piece: pa.Table) -> pa.Table:
    """Drops the unused entries of its dictionaries, which would outweigh its rows."""
    columns = [
        c.cast(pa.string()).dictionary_encode() if c.type == TEXT else c for c in piece.columns
    ]
    return pa.table(columns, schema=piece.schema)


def pack(table: pa.Table) -> bytes:
    """Compressing here costs less than Spark would spend on copying and encrypting the bytes."""
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue().to_pybytes())


def unpack(piece: bytes) -> pa.Table:
    return pa.ipc.open_stream(piece, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()


def shuffle(
    pieces: "RDD[Piece]", buckets: int, merge: Callable[[int, list[Any]], Any]
) -> "RDD[Any]":
    """The shuffle. Each partition gets one element: its bucket's pieces, merged."""
    moved = pieces.partitionBy(buckets, int)
    return moved.mapPartitionsWithIndex(lambda n, pairs: [merge(n, [piece for _, piece in pairs])])


def positions_in(pages: pa.Table, rows: pa.Table) -> NDArray[np.int64]:
    """Returns, for each row, the number of its page in `pages`, or -1."""
    projects = pc.unique(pages["project"].cast(pa.string()))
    ids = pc.unique(pages["page_id"].cast(pa.int64()))

    def keys(table: pa.Table) -> Any:
        project, page = (
            pc.index_in(table[n], v, skip_nulls=True)
            for n, v in zip(PAGE, (projects, ids), strict=True)
        )
        return pc.add(pc.multiply(page.cast(pa.int64()), len(projects)), project)

    found = pc.index_in(keys(rows), keys(pages).combine_chunks(), skip_nulls=True)
    return np.asarray(found.fill_null(-1).to_numpy(), np.int64)


def look_up(pages: pa.Table, column: str, rows: pa.Table) -> pa.ChunkedArray:
    """Returns, for each row, its page's value in that column of `pages`, or null."""
    position = positions_in(pages, rows)
    return pages[column].take(pa.array(position, mask=position < 0))


def without_dictionaries(table: pa.Table) -> pa.Table:
    """Decodes its dictionaries, which Spark and pandas would take for another type."""
    columns = [c.cast(pa.string()) if pa.types.is_dictionary(c.type) else c for c in table.columns]
    return pa.table(columns, table.column_names)


@dataclass(frozen=True)
class Bucketed:
    tables: "RDD[pa.Table]"
    """One for each partition, with the pages that `hash_partition` gives it."""
    schema: pa.Schema

    def __deepcopy__(self, memo: object) -> "Bucketed":
        """Tumult copies what might change. An RDD cannot change, and cannot be copied."""
        return self

    @property
    def buckets(self) -> int:
        return self.tables.getNumPartitions()

    def with_rows(self, rows: pa.Table, work: Callable[[pa.Table, pa.Table], T]) -> list[T]:
        """Call `work` once for each bucket, with its part of `rows` and its own table."""
        parts = hash_partition(rows, self.buckets)
        results = self.tables.mapPartitionsWithIndex(
            lambda n, tables: [work(unpack(parts[n]), *tables)]
        )
        return results.collect()
