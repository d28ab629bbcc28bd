"""How finely work is cut, so that each task keeps to spark.task_memory."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from dp_pageviews.settings import Settings
from dp_pageviews.spark.launch import megabytes

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_BYTES_PER_ROW = 200  # Held while it is counted: its columns, a hash table, and the result.


@dataclass(frozen=True)
class Sizing:
    spark: "SparkSession"
    settings: Settings

    @property
    def rows_at_once(self) -> int:
        return (megabytes(self.settings.spark.task_memory) << 20) // _BYTES_PER_ROW

    def tasks(self, rows: int) -> int:
        """Returns whole rounds of the cores, and at least spark.sql.shuffle.partitions, if set."""
        cores = self.spark.sparkContext.defaultParallelism
        least = int(self.settings.spark.conf.get("spark.sql.shuffle.partitions", 1))
        return max(least, cores * (1 + rows // (self.rows_at_once * cores)))
