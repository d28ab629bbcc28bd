"""The private tables, read with Spark and counted by cell."""

from functools import reduce
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from dp_pageviews.inputs.partitions import FilesBySchema
from dp_pageviews.policy.eras import Table
from dp_pageviews.policy.keys import CELL
from dp_pageviews.settings import Settings
from dp_pageviews.spark.files import literal_path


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
    return rows.where(F.col("page_id").isNotNull() & F.col("project").isNotNull()).select(
        "project",
        F.col("page_id").cast("long"),
        F.coalesce("country", F.lit("--")).alias("country"),
        "hour",
        "all_views",
        "views",
    )


def count_cells(views: DataFrame) -> DataFrame:
    """True counts, before any join.

    `hours` carries the input checks through this one scan: bit h says that hour h has a view
    that counts, and bit 24 + h that it has a negative count.
    """
    hours = F.expr("CASE WHEN views > 0 THEN 1L WHEN views < 0 THEN 16777216L ELSE 0L END")
    return (
        views.withColumn("hours", F.call_function("shiftleft", hours, F.col("hour")))
        .groupBy(*CELL)
        .agg(
            F.sum("views").alias("views"),
            F.sum("all_views").alias("all_views"),
            F.bit_or("hours").alias("hours"),
        )
    )
