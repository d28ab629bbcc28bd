"""The job as 0.1 offered it, with Spark's DataFrames and lists of paths, in terms of today's."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import reduce
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import Accumulator, AccumulatorParam
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_type

from dp_pageviews.aggregate import cell_metrics, day_input, job, true_counts
from dp_pageviews.aggregate.commit import Aggregate
from dp_pageviews.aggregate.metrics_input import collect_truth
from dp_pageviews.compat.engines import KeySpace, arrow_keys
from dp_pageviews.errors import InputError
from dp_pageviews.inputs import items, layout
from dp_pageviews.inputs.discovery import completeness
from dp_pageviews.inputs.dump import pages as public_counts
from dp_pageviews.inputs.dump.text import compression_of
from dp_pageviews.inputs.rows import columns, footers, parquet
from dp_pageviews.inputs.rows.readers import ParquetFiles
from dp_pageviews.plan import Plan
from dp_pageviews.policy.eras import Table, today
from dp_pageviews.privacy import buckets as bucketing
from dp_pageviews.privacy import counting
from dp_pageviews.privacy.spark_frames import to_buckets, to_frame
from dp_pageviews.quality.truth import Truth
from dp_pageviews.settings import Engine, Settings
from dp_pageviews.sources.source import InputFigures
from dp_pageviews.spark.files import literal_path
from dp_pageviews.storage import files as storage
from dp_pageviews.storage.store import FileInfo
from dp_pageviews.tuning import histogram

Columns = Mapping[str, str]
FilesBySchema = Mapping[str, list[Any]]

PIECES = "bucket int, is_public boolean, piece binary"
CELLS = (
    "project string, page_id long, country string, views long, all_views long, "
    "public_views long, cells long"
)


def check_dump_file(path: Path, max_line_length: int) -> None:
    compression_of(_file(path), max_line_length)


def private_files(settings: Settings, table: Table, day: date) -> FilesBySchema:
    listing = completeness.complete_listing(settings, table, day)
    any_file = storage.File(Path(), FileInfo("", 0, 0, ""))  # The fingerprint is not used.
    found = footers.open_rows(listing, any_file, day, columns.view_fields(table), settings.input)
    return _by_schema(found.rows)


def item_files(settings: Settings) -> FilesBySchema:
    return _by_schema(items.open_items(settings, today()))


def read_public_counts(
    spark: SparkSession, settings: Settings, path: Path, least_views: int
) -> public_counts.PublicCounts:
    dump, table = _file(path), items.open_items(settings, today())
    compression = compression_of(dump, settings.input.max_line_length)
    found = public_counts.read_pages(spark, settings, dump, compression, table, least_views)
    return replace(found, pages=_frame(found.pages))


@contextmanager
def open_input(settings: Settings, plan: Plan) -> Iterator[day_input.DayInput]:
    with day_input.open_input(settings, plan) as source:
        keys = KeySpace(_frame(source.keys.pages), source.keys.countries)
        yield replace(source, files=_by_schema(source.files), keys=keys)  # type: ignore[arg-type]


def aggregate_day(settings: Settings, plan: Plan, source: Any, engine: Engine) -> Aggregate:
    rows = _rows(settings, plan, source.files)
    return job.aggregate_day(
        settings, plan, replace(source, files=rows, keys=arrow_keys(source.keys)), engine
    )


@dataclass(frozen=True)
class Census:
    cells: DataFrame
    pages: int
    totals: Any
    large_from: int


@contextmanager
def take_census(
    settings: Settings, plan: Plan, files: FilesBySchema, keys: KeySpace
) -> Iterator[Census]:
    with true_counts.count_day(
        settings, plan, _rows(settings, plan, files), arrow_keys(keys)
    ) as day:
        yield Census(to_frame(day.cells), keys.pages.count(), day.totals, day.large_from)


def gather_truth(census: Census, plan: Plan, released: Any) -> Truth:
    pages = pa.table({"page_id": pa.nulls(census.pages)})  # Only their number is used.
    return collect_truth(_true_counts(census), plan, released, pages, None)


def histogram_of(
    census: Census, keys: KeySpace, countries: list[str], ts: list[int]
) -> histogram.Histogram:
    return histogram.histogram_of(_true_counts(census), arrow_keys(keys), countries, ts)


def _true_counts(census: Census) -> true_counts.TrueCounts:
    cells = to_buckets(census.cells)
    return true_counts.TrueCounts(cells, cells, census.totals, census.large_from, InputFigures())


def read_parquet(spark: SparkSession, files: FilesBySchema, base: Path) -> DataFrame:
    """Folders such as hour=0 below `base` become columns."""
    parts = (
        spark.read.schema(schema)
        .option("basePath", f"file://{base}")
        .parquet(*map(literal_path, paths))
        for schema, paths in files.items()
    )
    return reduce(DataFrame.unionByName, parts)


def views_of(rows: DataFrame, table: Table, settings: Settings) -> DataFrame:
    """Either table as (cell, hour, all_views, views), where `views` are those that count."""
    rows = rows.where(F.col("agent_type").isin(*settings.input.agent_types))
    if table == "pageview_actor":
        rows = rows.where("is_pageview").select(
            "page_id",
            "hour",
            F.col("pageview_info")["project"].alias("project"),
            F.col("geocoded_data")["country_code"].alias("country"),
            F.lit(1).alias("all_views"),
            F.col("x_analytics_map")["include_pv"].eqNullSafe("1").cast("int").alias("views"),
        )
    else:
        count = F.coalesce("view_count", F.lit(0))
        rows = rows.withColumns(
            {"country": F.col("country_code"), "all_views": count, "views": count}
        )
    return rows.where(F.col("page_id").isNotNull()).select(
        "project",
        F.col("page_id").cast("long"),
        F.coalesce("country", F.lit("--")).alias("country"),
        "hour",
        "all_views",
        "views",
    )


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
    for batch in (batch.drop_null() for batch in batches):
        hour, count = batch["hour"].to_numpy(), batch["views"].to_numpy()
        hours.add(
            Hours(*(frozenset(np.unique(hour[at]).tolist()) for at in (count > 0, count < 0)))
        )
        texts = {name: batch[name].dictionary_encode() for name in ("project", "country")}
        views = pa.table({name: texts.get(name, batch[name]) for name in counting.COUNTS.names})
        yield _pieces(counting.count_cells([views.cast(counting.COUNTS)]), buckets, is_public=False)


def pages_into_pieces(buckets: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    return (_pieces(pa.Table.from_batches([batch]), buckets, is_public=True) for batch in batches)


def merge_pieces(
    named_from: int, countries: list[str], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    rows = (row for batch in batches for row in batch.to_pylist())
    for _, bucket in groupby(rows, key=lambda row: row["bucket"]):
        tables = defaultdict(list)
        for row in bucket:
            tables[row["is_public"]].append(bucketing.unpack(row["piece"]))
        pages = pa.concat_tables(tables[True] or [cell_metrics.CELLS.empty_table()])
        counts = counting.count_cells(tables[False])
        public_views = bucketing.look_up(pages, "public_views", counts)
        merged = cell_metrics.with_public_views(counts, public_views, named_from, countries)
        yield from bucketing.without_dictionaries(merged).to_batches()


def _pieces(table: pa.Table, buckets: int, *, is_public: bool) -> pa.RecordBatch:
    numbers = np.arange(buckets, dtype=np.int32)
    pieces = bucketing.hash_partition(table, buckets)
    return pa.record_batch({"bucket": numbers, "is_public": [is_public] * buckets, "piece": pieces})


def _file(path: Any) -> storage.File:
    if entry := storage.info(path):
        return storage.File(path, entry)
    raise InputError(f"{path} is missing.")


def _frame(pages: pa.Table) -> DataFrame:
    schema = "project string, page_id long, public_views long, title string, item_id string"
    return SparkSession.active().createDataFrame(pages.to_pandas(), schema)


def _by_schema(rows: Any) -> FilesBySchema:
    found = defaultdict(list)
    for part in rows.parts if rows else ():
        fields = (field for field in part.schema if field.name.lower() != "ts")
        schema = ", ".join(f"{f.name} {from_arrow_type(f.type).simpleString()}" for f in fields)
        found[schema].append(part.file.location)
    return found


def _rows(settings: Settings, plan: Plan, files: FilesBySchema) -> ParquetFiles:
    def part(path: Any) -> parquet.ParquetFile:
        file, hour = _file(path), int(str(path).rpartition("/hour=")[2].partition("/")[0])
        return parquet.inspect(file, file.tail(), hour, columns.view_fields(plan.table))

    where = layout.day_folder(settings, plan.table, plan.day)
    return ParquetFiles(str(where), [part(path) for paths in files.values() for path in paths])
