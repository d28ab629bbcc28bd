"""A day's true counts, from one scan of the private input, and the checks on them."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import StorageLevel
from pyspark.sql import SparkSession

from dp_pageviews.aggregate.cell_metrics import CELLS, MetricsObserver
from dp_pageviews.aggregate.hourly_totals import HourCounter, by_hour
from dp_pageviews.aggregate.input_checks import check_counts
from dp_pageviews.aggregate.repeated_rows import added_up, hours_written_twice, sample_limit
from dp_pageviews.plan import Plan
from dp_pageviews.privacy.buckets import Bucketed, unpack, without_dictionaries
from dp_pageviews.privacy.counting import COUNTS, count_views
from dp_pageviews.privacy.key_space import KeySpace
from dp_pageviews.settings import Settings
from dp_pageviews.sources.source import BoundedViews, DayCounts, InputFigures
from dp_pageviews.spark.files import naming_damaged_files
from dp_pageviews.spark.sizing import Sizing


@dataclass(frozen=True)
class TrueCounts:
    counts: Bucketed
    """What the measurement gets. The other fields are for the metrics."""
    cells: Bucketed
    """Every non-empty cell, as `with_public_views` gives them."""
    totals: pd.DataFrame
    """Sums and numbers of cells by country, inside the key space and outside it."""
    large_from: int
    """Cells of at least this size are kept one by one."""
    input_figures: InputFigures
    hours: pd.DataFrame
    """What each hour of the input held."""


@contextmanager
def count_day(
    settings: Settings, plan: Plan, views: BoundedViews, keys: KeySpace
) -> Iterator[TrueCounts]:
    """Raises InputError if the counts show that the input is invalid."""
    public_views = pc.sum(keys.pages["public_views"]).as_py() or 0
    large_from = min(plan.parameters.release_threshold, plan.parameters.drop_rate_above)
    sizing = Sizing(SparkSession.active(), settings)
    rows = views.rows or 2 * public_views
    hours = HourCounter(plan.day, settings.input.max_clock_skew_seconds)
    with naming_damaged_files(views.where):
        buckets = count_views(
            partial(views.scan, sizing.spark, sizing.tasks(rows)),
            keys,
            settings.input.agent_types,
            MetricsObserver(hours, large_from, keys.countries, sample_limit(rows)),
            buckets=sizing.tasks(rows // 2),
            rows_at_once=sizing.rows_at_once,
        ).persist(StorageLevel.DISK_ONLY)
    try:
        metrics = buckets.map(lambda bucket: bucket.observed)
        with naming_damaged_files(views.where):
            found = metrics.map(
                lambda m: (without_dictionaries(m.totals), m.hours, m.files)
            ).collect()
        totals = pa.concat_tables(table for table, *_ in found).to_pandas()
        totals = totals.groupby(["country", "in_key_space"], as_index=False).sum()
        by_hours = by_hour([each for _, hours, _ in found for each in hours])
        sums = added_up(sums for *_, sums in found)
        by_hours["is_repeated"] = by_hours.index.isin(
            hours_written_twice(sums, settings.input.max_repeated_rows)
        )
        figures = check_counts(
            settings, plan, DayCounts(views.where, totals, by_hours, public_views)
        )
        counts = Bucketed(buckets.map(lambda bucket: unpack(bucket.counts)), COUNTS.remove(4))
        yield TrueCounts(
            counts,
            Bucketed(metrics.map(lambda m: unpack(m.cells)), CELLS),
            totals,
            large_from,
            figures,
            by_hours,
        )
    finally:
        with suppress(Exception):  # The JVM may have died, and that is the error to report.
            buckets.unpersist()
