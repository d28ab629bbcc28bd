"""A day's true counts beside its key space, and the checks on them that precede any noise."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import pandas as pd
from pyspark import Accumulator
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.pageviews import read_parquet, views_of
from dp_pageviews.inputs.partitions import FilesBySchema
from dp_pageviews.plan import Plan
from dp_pageviews.policy.keys import PAGE
from dp_pageviews.privacy import counting
from dp_pageviews.privacy.counting import Hours
from dp_pageviews.privacy.keyspace import KeySpace
from dp_pageviews.settings import Settings
from dp_pageviews.spark.files import naming_damaged_files

_BUCKETS_PER_PARTITION = 8


@dataclass(frozen=True)
class Census:
    cells: DataFrame
    """Every non-empty cell, as `counting.merge_pieces` gives them."""
    pages: int
    totals: pd.DataFrame
    """Sums and numbers of cells by country, inside the key space and outside it."""
    large_from: int
    """Cells of at least this size are kept one by one for the metrics."""


@contextmanager
def take_census(
    settings: Settings, plan: Plan, files: FilesBySchema, keys: KeySpace
) -> Iterator[Census]:
    """Scan the private input, once, and refuse it if it is unfit."""
    folder = layout.day_folder(settings, plan.table, plan.day)
    views = views_of(read_parquet(keys.pages.sparkSession, files, folder), plan.table, settings)
    public = keys.pages.select(*PAGE, "public_views")
    large_from = min(plan.parameters.release_threshold, plan.parameters.drop_rate_above)
    hours = views.sparkSession.sparkContext.accumulator(Hours(), Hours())
    cells = _count_cells(views, public, hours, large_from, keys.countries).persist()
    try:
        with naming_damaged_files(folder):
            totals = _totals(cells, large_from)
        pages, public_views = public.agg(F.count("*"), F.sum("public_views")).collect()[0]
        _check(settings, plan, totals, hours.value, public_views)
        yield Census(cells, pages, totals, large_from)
    finally:
        cells.unpersist()


def _count_cells(
    views: DataFrame,
    public: DataFrame,
    hours: Accumulator[Hours],
    large_from: int,
    countries: list[str],
) -> DataFrame:
    partitions = int(views.sparkSession.conf.get("spark.sql.shuffle.partitions") or 1)
    buckets = _BUCKETS_PER_PARTITION * partitions
    counts = views.mapInArrow(partial(counting.count_into_pieces, buckets, hours), counting.PIECES)
    pages = public.mapInArrow(partial(counting.pages_into_pieces, buckets), counting.PIECES)
    return (
        counts.union(pages)
        .repartition("bucket")
        .sortWithinPartitions("bucket")
        .mapInArrow(partial(counting.merge_pieces, large_from, countries), counting.CELLS)
    )


def _totals(cells: DataFrame, large_from: int) -> pd.DataFrame:
    sums = {
        "views": F.col("views"),
        "all_views": F.col("all_views"),
        "cells_with_views": F.col("views") > 0,
        "cells_with_all_views": F.col("all_views") > 0,
        "large_cells": F.col("views") >= large_from,
    }
    return (
        cells.groupBy("country", F.col("public_views").isNotNull().alias("in_key_space"))
        .agg(
            *(F.sum(F.col("cells") * each.cast("long")).alias(name) for name, each in sums.items())
        )
        .toPandas()
    )


def _check(
    settings: Settings, plan: Plan, totals: pd.DataFrame, hours: Hours, public_views: int
) -> None:
    limits = settings.input
    folder = layout.day_folder(settings, plan.table, plan.day)
    if negative := sorted(hours.negative):
        raise InputError(f"{folder} has a negative view_count in {layout.name_hours(negative)}.")
    if totals["views"].sum() < limits.min_flagged_share * totals["all_views"].sum():
        raise InputError(
            f"Under {limits.min_flagged_share:.0%} of the views in {folder} have include_pv=1 in "
            "x_analytics_map (input.min_flagged_share). Is the client filter running?"
        )
    silent = [hour for hour in layout.HOURS if hour not in hours.counted]
    if silent and not limits.allow_empty_hours:
        raise InputError(
            f"{folder} has no view that counts in {layout.name_hours(silent)}. If the site is "
            "that quiet, set input.allow_empty_hours."
        )
    private_views = totals["all_views"][totals["in_key_space"].astype(bool)].sum()
    if private_views < limits.min_public_share * public_views:
        raise InputError(
            f"{folder} holds under {limits.min_public_share:.0%} of the views that "
            f"{layout.dump_path(settings, plan.day).name} gives for the same pages "
            "(input.min_public_share). Part of the day is missing, or the two do not match."
        )
