"""Bounding the visitors in a table of events, on Spark's workers.

Each view goes to one bucket, by its visitor alone. So a bucket has all of a visitor's views of the
day, however the rows were split, and visitors.py numbers their pages there.
"""

import secrets
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F

from dp_pageviews.privacy.visitors import (
    MOST_PAGE_NUMBER,
    Numbering,
    Views,
    flags_by_visitor,
    number_views,
)

EVENT = np.dtype(
    [
        ("hash_1", "i8"),  # With `hash_2`, the visitor.
        ("hash_2", "i8"),
        ("time", "i8"),  # Microseconds since 1970.
        ("page", "i4"),
        ("country", "i2"),
        ("referrer", "i2"),
        ("device", "i1"),
    ]
)
SECRET = r"xxhash64\(\d+"
"""The pattern that Spark hides in the plans that it shows or logs."""
_VIEWS_PER_PIECE = 32


def hashes_of(visitor: Column) -> list[Column]:
    """Returns 128 bits in place of the id. Each call has secrets of its own, and keeps none."""
    return [
        F.xxhash64(F.lit(secrets.randbits(63)), visitor).alias(name)
        for name in ("hash_1", "hash_2")
    ]


def in_pieces(views: Views, buckets: int) -> pa.RecordBatch:
    """Every view goes into exactly one piece, and all views of a visitor get the same bucket.

    Spark moves a piece as one row, which is much quicker than moving each view.
    """
    bucket = (views["hash_1"] % buckets).astype(np.min_scalar_type(buckets))
    order = np.argsort(bucket, kind="stable")
    bucket = bucket[order]
    starts_piece = np.arange(len(views)) % _VIEWS_PER_PIECE == 0
    starts_piece[1:] |= bucket[1:] != bucket[:-1]
    starts = np.flatnonzero(starts_piece)
    offsets = np.append(starts, len(views)).astype(np.int32) * EVENT.itemsize
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(views.take(order).tobytes())]
    pieces = pa.Array.from_buffers(pa.binary(), len(starts), buffers)
    return pa.record_batch({"bucket": bucket[starts].astype(np.int32), "piece": pieces})


def views_in(pieces: pa.RecordBatch) -> Views:
    return np.frombuffer(b"".join(pieces["piece"].to_numpy(zero_copy_only=False)), EVENT)


def numbered(pieces: Iterable[Views], rows_at_once: int) -> Iterator[tuple[Views, Numbering]]:
    """Gives each view of a bucket once. A page that is far beyond any k may get the number 0.

    More views can only move a view further back. So one that counts for nothing already is given at
    once, and a visitor with millions of rows does not fill the memory.
    """
    held = [np.empty(0, EVENT)]
    new_rows = 0
    for piece in pieces:
        held.append(piece)
        new_rows += len(piece)
        if new_rows > rows_at_once:
            views = np.concatenate(held)
            found = number_views(views)
            may_count = found.is_first | flags_by_visitor(found.numbers, MOST_PAGE_NUMBER)
            rest = views.compress(~may_count)
            yield rest, Numbering.of_nothing(len(rest))
            held = [views.compress(may_count)]
            new_rows = 0
    views = np.concatenate(held)
    yield views, number_views(views)
