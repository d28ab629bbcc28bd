"""A day's true counts beside its key space, from one scan of the private input."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession

from dp_pageviews.aggregate.cells import CELLS, Counter, merge_bucket
from dp_pageviews.aggregate.fitness import Volumes, refuse_unfit
from dp_pageviews.aggregate.hours import HourTally, by_hour
from dp_pageviews.inputs.readers import Rows
from dp_pageviews.plan import Plan
from dp_pageviews.policy.keys import PAGE
from dp_pageviews.privacy.buckets import Bucketed, cut, frame_of, gather, pack, plain
from dp_pageviews.privacy.counting import COUNTS
from dp_pageviews.privacy.keyspace import KeySpace, distinct_pages
from dp_pageviews.settings import Settings
from dp_pageviews.spark.files import naming_damaged_files
from dp_pageviews.spark.sizing import Sizing


@dataclass(frozen=True)
class Census:
    cells: Bucketed
    """Every non-empty cell, as `cells.with_public_views` gives them."""
    pages: int
    totals: pd.DataFrame
    """Sums and numbers of cells by country, inside the key space and outside it."""
    large_from: int
    """Cells of at least this size are kept one by one for the metrics."""
    volumes: Volumes = field(default_factory=Volumes)


@contextmanager
def take_census(settings: Settings, plan: Plan, files: Rows, keys: KeySpace) -> Iterator[Census]:
    """Refuses input that is unfit."""
    spark, pages = SparkSession.active(), distinct_pages(keys.pages).select([*PAGE, "public_views"])
    public_views = pc.sum(pages["public_views"]).as_py() or 0
    large_from = min(plan.parameters.release_threshold, plan.parameters.drop_rate_above)
    sizing, rows = Sizing(spark, settings), files.rows or 2 * public_views
    counter = _counter(settings, plan, keys, sizing, buckets=sizing.tasks(rows // 2))
    merge = partial(merge_bucket, cut(pages, counter.buckets), large_from, keys.countries)
    with naming_damaged_files(files.where):
        buckets = gather(files.scan(spark, sizing.tasks(rows), counter), counter.buckets, merge)
    buckets.persist(StorageLevel.DISK_ONLY)
    try:
        with naming_damaged_files(files.where):
            found = buckets.map(lambda bucket: (plain(bucket.totals), bucket.tallies)).collect()
        totals = pa.concat_tables(own for own, _ in found).to_pandas()
        totals = totals.groupby(["country", "in_key_space"], as_index=False).sum()
        hours = by_hour([tally for _, own in found for tally in own])
        volumes = refuse_unfit(settings, plan, files.where, totals, hours, public_views)
        cells = Bucketed(buckets.map(lambda bucket: bucket.cells), CELLS)
        yield Census(cells, len(pages), totals, large_from, volumes)
    finally:
        with suppress(Exception):  # The JVM may have died, and that is the error to report.
            buckets.unpersist()


def views_in_spark(settings: Settings, plan: Plan, files: Rows, keys: KeySpace) -> DataFrame:
    """The same views uncounted, as Spark's own rows."""
    spark = SparkSession.active()
    sizing = Sizing(spark, settings)
    counter = _counter(settings, plan, keys, sizing, buckets=1)
    packed = files.scan(
        spark, sizing.tasks(files.rows), lambda rows: ((0, pack(v)) for _, v in counter.views(rows))
    )
    return frame_of(packed.values(), COUNTS)


def _counter(
    settings: Settings, plan: Plan, keys: KeySpace, sizing: Sizing, buckets: int
) -> Counter:
    hours = HourTally(plan.day, settings.input.max_clock_skew_seconds)
    title_keys = None
    if plan.by_title:
        pages = distinct_pages(keys.pages).sort_by(
            [("public_views", "descending"), ("title", "ascending")]
        )
        title_keys = pages.select(["project", "listed_id", "page_id"]).rename_columns(
            [*PAGE, "key"]
        )
    return Counter(settings.input.agent_types, hours, buckets, sizing.rows_at_once, title_keys)
