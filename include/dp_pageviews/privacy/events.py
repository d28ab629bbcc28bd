"""Bounding the visitors in a table of events, on Spark's workers.

Each view goes to one bucket, by its visitor alone. So a bucket has all of a visitor's views of the
day, however the rows were split, and visitors.py numbers their pages there.
"""

import secrets
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import Column
from pyspark.sql import functions as F

from dp_pageviews.privacy.visitors import MOST_PAGE_NUMBER, Views, page_numbers

EVENT = np.dtype(
    [
        ("hash_1", "i8"),  # With `hash_2`, the visitor.
        ("hash_2", "i8"),
        ("time", "i8"),  # Microseconds since 1970.
        ("page", "i4"),
        ("country", "i2"),
    ]
)
SECRET = r"secret-[0-9a-f]{32}"
"""The pattern that Spark hides in the plans that it shows or logs."""


def hashes_of(visitor: Column) -> list[Column]:
    """Returns 128 bits in place of the id. Each call has secrets of its own, and keeps none."""
    return [
        F.xxhash64(F.lit(f"secret-{secrets.token_hex(16)}"), visitor).alias(name)
        for name in ("hash_1", "hash_2")
    ]


def split_by_visitor(views: Views, buckets: int) -> list[Views]:
    """Every view goes to exactly one bucket, and all views of a visitor go to the same one."""
    bucket = (views["hash_1"] % buckets).astype(np.min_scalar_type(buckets))
    ends = np.cumsum(np.bincount(bucket, minlength=buckets))
    return np.split(views.take(np.argsort(bucket, kind="stable")), ends[:-1])


def numbered(
    pieces: Iterable[Views], rows_at_once: int
) -> Iterator[tuple[Views, NDArray[np.int64]]]:
    """Gives each view of a bucket once, with its page number, or with 0 if it cannot count.

    More views can only move a page further back. So a repeat, or a page that is too far back
    already, is given at once, and one visitor with millions of rows does not fill the memory.
    """
    held = [np.empty(0, EVENT)]
    new_rows = 0
    for piece in pieces:
        held.append(piece)
        new_rows += len(piece)
        if new_rows > rows_at_once:
            views = np.concatenate(held)
            may_count = _numbers_that_may_count(views) > 0
            yield views[~may_count], np.zeros(np.count_nonzero(~may_count), np.int64)
            held = [views[may_count]]
            new_rows = 0
    views = np.concatenate(held)
    yield views, _numbers_that_may_count(views)


def _numbers_that_may_count(views: Views) -> NDArray[np.int64]:
    numbers = page_numbers(views)
    return np.where(numbers <= MOST_PAGE_NUMBER, numbers, 0)
