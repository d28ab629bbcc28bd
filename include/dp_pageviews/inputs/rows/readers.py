"""The two ways to a table's rows: natively on the workers, or through Spark's own reader.

Either hands a function the flat batches of each task, with the same columns and an `hour`.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from dp_pageviews.inputs.rows.columns import Field
from dp_pageviews.inputs.rows.parquet import ParquetFile, read_row_groups
from dp_pageviews.privacy.buckets import Partitioner, Piece
from dp_pageviews.spark.failures import on_a_worker
from dp_pageviews.storage import files

if TYPE_CHECKING:
    from pyspark import RDD
    from pyspark.sql import SparkSession

_ROWS_PER_FILE = 5000  # Opening a file costs about as much as reading these.

TaskFiles = list[tuple[ParquetFile, list[int]]]
"""A task's files, each with the numbers of its row groups."""


@dataclass(frozen=True)
class ParquetFiles:
    where: str
    parts: Sequence[ParquetFile]

    @property
    def rows(self) -> int:
        return sum(sum(part.row_groups) for part in self.parts)

    def scan(self, spark: "SparkSession", tasks: int, partitioner: Partitioner) -> "RDD[Piece]":
        if any(files.needs_spark(part.file.location) for part in self.parts):
            from dp_pageviews.inputs.rows.spark_reader import scan_files

            return scan_files(spark, self.where, self.parts, partitioner)
        shares = assign_row_groups(self.parts, tasks) or [[]]  # A day may have no row.
        return spark.sparkContext.parallelize(shares, len(shares)).flatMap(
            partial(_read, partitioner)
        )


@dataclass(frozen=True)
class CatalogRows:
    where: str
    table: str
    condition: str
    wanted: Sequence[Field]
    rows = 0
    """Not known beforehand."""

    def scan(self, spark: "SparkSession", tasks: int, partitioner: Partitioner) -> "RDD[Piece]":
        from dp_pageviews.inputs.rows.spark_reader import scan_table

        return scan_table(spark, self.table, self.condition, self.wanted, partitioner)


Rows = ParquetFiles | CatalogRows


def assign_row_groups(parts: Sequence[ParquetFile], tasks: int) -> list[TaskFiles]:
    """Gives each row group, the largest first, to the task that has the fewest rows."""
    groups = [
        (rows + _ROWS_PER_FILE, number, group)
        for number, part in enumerate(parts)
        for group, rows in enumerate(part.row_groups)
        if rows
    ]
    loads: list[tuple[int, list[tuple[int, int]]]] = [(0, []) for _ in range(tasks)]
    for rows, number, group in sorted(groups, reverse=True):
        load, assigned = loads[0]
        assigned.append((number, group))
        heapq.heapreplace(loads, (load + rows, assigned))
    return [_by_file(parts, assigned) for _, assigned in sorted(loads, reverse=True) if assigned]


def _by_file(parts: Sequence[ParquetFile], assigned: list[tuple[int, int]]) -> TaskFiles:
    groups_of = defaultdict(list)
    for number, group in sorted(assigned):
        groups_of[number].append(group)
    return [(_for_workers(parts[number]), groups) for number, groups in groups_of.items()]


def _for_workers(part: ParquetFile) -> ParquetFile:
    return replace(part, file=replace(part.file, location=files.for_workers(part.file.location)))


def _read(partitioner: Partitioner, share: TaskFiles) -> Iterator[Piece]:
    with on_a_worker():
        yield from partitioner(
            batch for part, groups in share for batch in read_row_groups(part, groups)
        )
