"""A day's true counts beside its key space, and the checks on them that precede any noise."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from operator import or_

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.pageviews import count_cells, read_parquet, views_of
from dp_pageviews.inputs.partitions import FilesBySchema
from dp_pageviews.plan import Plan
from dp_pageviews.policy.keys import PAGE
from dp_pageviews.privacy.keyspace import KeySpace
from dp_pageviews.settings import Settings
from dp_pageviews.spark.files import naming_damaged_files


@dataclass(frozen=True)
class Census:
    cells: DataFrame
    """Every non-empty cell. Its `public_views` is null outside the key space."""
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
    cells = count_cells(views).join(public.hint("shuffle_hash"), PAGE, "left").persist()
    large_from = min(plan.parameters.release_threshold, plan.parameters.drop_rate_above)
    try:
        with naming_damaged_files(folder):
            totals = _totals(cells, large_from)
        pages, public_views = public.agg(F.count("*"), F.sum("public_views")).collect()[0]
        _check(settings, plan, totals, public_views)
        yield Census(cells, pages, totals, large_from)
    finally:
        cells.unpersist()


def _totals(cells: DataFrame, large_from: int) -> pd.DataFrame:
    return (
        cells.groupBy("country", F.col("public_views").isNotNull().alias("in_key_space"))
        .agg(
            F.sum("views").alias("views"),
            F.sum("all_views").alias("all_views"),
            F.count_if(F.col("views") > 0).alias("cells_with_views"),
            F.count_if(F.col("all_views") > 0).alias("cells_with_all_views"),
            F.count_if(F.col("views") >= large_from).alias("large_cells"),
            F.bit_or("hours").alias("hours"),
        )
        .toPandas()
    )


def _check(settings: Settings, plan: Plan, totals: pd.DataFrame, public_views: int) -> None:
    limits = settings.input
    folder = layout.day_folder(settings, plan.table, plan.day)
    bits = reduce(or_, map(int, totals["hours"]), 0)
    if negative := [hour for hour in layout.HOURS if bits >> (24 + hour) & 1]:
        raise InputError(f"{folder} has a negative view_count in {layout.name_hours(negative)}.")
    if totals["views"].sum() < limits.min_flagged_share * totals["all_views"].sum():
        raise InputError(
            f"Under {limits.min_flagged_share:.0%} of the views in {folder} have include_pv=1 in "
            "x_analytics_map (input.min_flagged_share). Is the client filter running?"
        )
    silent = [hour for hour in layout.HOURS if not bits >> hour & 1]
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
