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
from numpy.typing import NDArray
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession

from dp_pageviews.privacy.buckets import Partitioner, Piece, pack, unpack
from dp_pageviews.privacy.events import in_pieces, numbered, views_in
from dp_pageviews.privacy.spark_frames import pieces_of
from dp_pageviews.privacy.visitors import Views, flags_by_visitor
from dp_pageviews.sources.events.matching import Matcher, Tally
from dp_pageviews.sources.site.columns import COUNTRIES
from dp_pageviews.sources.site.page_list import PageList
from dp_pageviews.spark.sizing import Sizing

if TYPE_CHECKING:
    from pyspark import RDD

_MOST_BYTES_MATCHED = 64 << 20
_ROWS_PER_BATCH = 1 << 18
_SHARE_OF_TASK_MEMORY = 4  # Fewer rows are also quicker to sort.
_BUCKETS_PER_TASK = 16  # Spark deals them out by their hash, so many are needed for even tasks.


@dataclass(frozen=True)
class Keys:
    """What turns a view's numbers back into its public keys."""

    site: str
    page_ids: NDArray[np.int64]
    k: int

    def numbered_views(self, parts: Iterable[bytes | Tally]) -> Iterator[pa.Table]:
        for part in parts:
            if isinstance(part, bytes):
                views = unpack(part)
                countries = views["country"].to_numpy().astype(np.int32)
                numbers = views["number"].to_numpy()
                yield pa.table(
                    {
                        "page_id": self.page_ids[views["page"].to_numpy()],
                        "country": pa.DictionaryArray.from_arrays(countries, COUNTRIES),
                        "number": numbers,
                        "flag": flags_by_visitor(numbers, self.k),
                    }
                )

    def flat_rows(self, parts: Iterable[bytes | Tally]) -> Iterator[pa.RecordBatch]:
        """Gives the rows that privacy/counting.py reads."""
        for views in self.numbered_views(parts):
            for batch in views.to_batches(_ROWS_PER_BATCH):
                zeros = np.zeros(len(batch), np.int32)
                flags = batch["flag"].cast(pa.int32())
                yield pa.record_batch(
                    {
                        "project": pa.DictionaryArray.from_arrays(zeros, [self.site]),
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
    keys: Keys
    parts: "RDD[bytes | Tally]"

    def scan(self, spark: SparkSession, tasks: int, partitioner: Partitioner) -> "RDD[Piece]":
        keys = self.keys
        return self.parts.coalesce(tasks).mapPartitions(
            lambda parts: partitioner(keys.flat_rows(parts))
        )

    def with_numbered_views(self, work: Callable[[Iterable[pa.Table]], Any]) -> list[Any]:
        """There is one result for each core, however many events there are."""
        keys = self.keys
        few = self.parts.coalesce(self.parts.context.defaultParallelism)
        return few.mapPartitions(lambda parts: [work(keys.numbered_views(parts))]).collect()


@contextmanager
def bounded_parts(
    views: DataFrame, most_rows: int, pages: PageList, hosts: tuple[str, ...], sizing: Sizing
) -> Iterator["RDD[bytes | Tally]"]:
    """Gives packed views, and tallies of the rows. Spark keeps them in its encrypted scratch."""
    tasks = sizing.tasks(_SHARE_OF_TASK_MEMORY * most_rows)
    rows_at_once = 2 * sizing.rows_at_once // _SHARE_OF_TASK_MEMORY
    split = partial(_match_and_split, pages, hosts, _BUCKETS_PER_TASK * tasks)
    pieces = views.mapInArrow(split, "bucket int, piece binary, tally binary")
    parts = pieces_of(pieces.repartition(tasks, "bucket"), partial(_bound, rows_at_once)).values()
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
    pages: PageList, hosts: tuple[str, ...], buckets: int, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """The task's tally travels with the views, so that a task that runs twice counts once."""
    matcher = Matcher(pages, hosts)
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


def _bound(rows_at_once: int, batches: Iterable[pa.RecordBatch]) -> Iterator[Piece]:
    tally = Tally()

    def views_of_each_batch() -> Iterator[Views]:
        for pieces in batches:
            for pickled in pieces["tally"].drop_null().to_pylist():
                tally.add(pickle.loads(pickled))
            yield views_in(pieces)

    for views, numbers in numbered(views_of_each_batch(), rows_at_once):
        tally.visitors += int(np.sum(numbers == 1))
        yield 0, packed(views, numbers)
    yield 0, tally


def packed(views: Views, numbers: NDArray[np.int64]) -> bytes:
    """The visitor and the time are left behind here."""
    columns = {name: np.ascontiguousarray(views[name]) for name in ("page", "country")}
    return pack(pa.table({**columns, "number": numbers.astype(np.int8)}))
