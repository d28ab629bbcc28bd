"""The private tables, read with Spark."""

from functools import reduce
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from dp_pageviews.inputs.partitions import FilesBySchema
from dp_pageviews.policy.eras import Table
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
    return rows.where(F.col("page_id").isNotNull()).select(
        "project",
        F.col("page_id").cast("long"),
        F.coalesce("country", F.lit("--")).alias("country"),
        "hour",
        "all_views",
        "views",
    )
