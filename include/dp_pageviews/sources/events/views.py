"""A day's events as bounded views. All of it happens on Spark's workers.

rows ── match ── shuffle by visitor ── number each visitor's pages ── views without visitors
"""

import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession

from dp_pageviews.privacy.buckets import Partitioner, Piece, pack, unpack
from dp_pageviews.privacy.events import in_pieces, numbered, views_in
from dp_pageviews.privacy.spark_frames import pieces_of
from dp_pageviews.privacy.visitors import Numbering, Views, flags_by_visitor
from dp_pageviews.sources.events.matching import Matcher, Tally
from dp_pageviews.sources.site.numbered_views import NUMBERED, Keys, without_visitors
from dp_pageviews.spark.sizing import Sizing

if TYPE_CHECKING:
    from pyspark import RDD

_MOST_BYTES_MATCHED = 64 << 20
_ROWS_PER_BATCH = 1 << 18
_SHARE_OF_TASK_MEMORY = 4  # Fewer rows are also quicker to sort.
_BUCKETS_PER_TASK = 16  # Spark deals them out by their hash, so many are needed for even tasks.


def numbered_views(keys: Keys, parts: Iterable[bytes | Tally]) -> Iterator[pa.Table]:
    for part in parts:
        if isinstance(part, bytes):
            columns = unpack(part)
            rows = np.empty(len(columns), NUMBERED)
            for name in columns.column_names:
                rows[name] = columns[name].to_numpy()
            yield keys.table_of(rows)


def _flat_rows(site: str, tables: Iterable[pa.Table]) -> Iterator[pa.RecordBatch]:
    """Gives the rows that privacy/counting.py reads."""
    for views in tables:
        for batch in views.to_batches(_ROWS_PER_BATCH):
            zeros = np.zeros(len(batch), np.int32)
            flags = batch["flag"].cast(pa.int32())
            yield pa.record_batch(
                {
                    "project": pa.DictionaryArray.from_arrays(zeros, [site]),
                    "agent_type": pa.DictionaryArray.from_arrays(zeros, ["user"]),
                    "page_id": batch["page_id"],
                    "country": batch["country"],
                    "include_pv": pa.DictionaryArray.from_arrays(flags, ["0", "1"]),
                    "hour": zeros,
                }
            )


@dataclass(frozen=True)
class EventViews:
    """The one result of the bounding, from which every table of the day is counted."""

    where: str
    rows: int
    site: str
    keys: Keys
    parts: "RDD[bytes | Tally]"

    def scan(self, spark: SparkSession, tasks: int, partitioner: Partitioner) -> "RDD[Piece]":
        site = self.site
        keys = self.keys
        return self.parts.coalesce(tasks).mapPartitions(
            lambda parts: partitioner(_flat_rows(site, numbered_views(keys, parts)))
        )

    def with_numbered_views(self, work: Callable[[Iterable[pa.Table]], Any]) -> list[Any]:
        """There is one result for each core, however many events there are."""
        keys = self.keys
        few = self.parts.coalesce(self.parts.context.defaultParallelism)
        return few.mapPartitions(lambda parts: [work(numbered_views(keys, parts))]).collect()


@contextmanager
def bounded_parts(
    views: DataFrame, most_rows: int, k: int, new_matcher: Callable[[], Matcher], sizing: Sizing
) -> Iterator["RDD[bytes | Tally]"]:
    """Gives packed views, and tallies of the rows. Spark keeps them in its encrypted scratch."""
    tasks = sizing.tasks(_SHARE_OF_TASK_MEMORY * most_rows)
    rows_at_once = 2 * sizing.rows_at_once // _SHARE_OF_TASK_MEMORY
    split = partial(_match_and_split, new_matcher, _BUCKETS_PER_TASK * tasks)
    pieces = views.mapInArrow(split, "bucket int, piece binary, tally binary")
    parts = pieces_of(
        pieces.repartition(tasks, "bucket"), partial(_bound, k, rows_at_once)
    ).values()
    parts.persist(StorageLevel.DISK_ONLY)
    try:
        yield parts
    finally:
        with suppress(Exception):  # The JVM may have died, and that is the error to report.
            parts.unpersist()


def tally_of(parts: "RDD[bytes | Tally]") -> Tally:
    tallies = parts.flatMap(lambda part: [part] if isinstance(part, Tally) else [])
    total = Tally()
    for tally in tallies.collect():
        total.add(tally)
    return total


def _match_and_split(
    new_matcher: Callable[[], Matcher], buckets: int, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """The task's tally travels with the views, so that a task that runs twice counts once."""
    matcher = new_matcher()
    for rows in _in_larger_tables(batches):
        pieces = in_pieces(matcher.views_in(rows), buckets)
        yield pieces.append_column("tally", pa.nulls(len(pieces), pa.binary()))
    tally = pickle.dumps(matcher.tally)
    yield pa.record_batch({"bucket": pa.array([0], pa.int32()), "piece": [b""], "tally": [tally]})


def _in_larger_tables(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Each different page of a table is looked up once, so larger tables take less time."""
    held = []
    for batch in batches:
        held.append(batch)
        if sum(each.nbytes for each in held) > _MOST_BYTES_MATCHED:
            yield pa.Table.from_batches(held)
            held = []
    if held:
        yield pa.Table.from_batches(held)


def _bound(k: int, rows_at_once: int, batches: Iterable[pa.RecordBatch]) -> Iterator[Piece]:
    tally = Tally()

    def views_of_each_batch() -> Iterator[Views]:
        for pieces in batches:
            for pickled in pieces["tally"].drop_null().to_pylist():
                tally.add(pickle.loads(pickled))
            yield views_in(pieces)

    for views, found in numbered(views_of_each_batch(), rows_at_once):
        tally.visitors += int(np.sum(found.is_first))
        tally.visitors_of_listed += int(np.sum(found.numbers == 1))
        yield 0, packed(views, found, k)
    yield 0, tally


def packed(views: Views, found: Numbering, k: int) -> bytes:
    rows = without_visitors(views, found, flags_by_visitor(found.numbers, k))
    return pack(
        pa.table({name: np.ascontiguousarray(rows[name]) for name in NUMBERED.fields or ()})
    )
