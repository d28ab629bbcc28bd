"""The public dump and item ids, read with Spark."""

import logging
from dataclasses import dataclass
from pathlib import Path

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from dp_pageviews.errors import InputError
from dp_pageviews.inputs.dump_file import line_too_long
from dp_pageviews.inputs.pageviews import read_parquet
from dp_pageviews.inputs.partitions import item_files
from dp_pageviews.policy.keys import PAGE
from dp_pageviews.settings import InputSettings, Settings
from dp_pageviews.spark.files import literal_path, naming_damaged_files

log = logging.getLogger(__name__)

_STRAY_LINES = 5  # Tolerated in a dump of any size.
_HEAD = r"^[A-Za-z0-9._-]+ [^ ]+"
_TAIL = r"[a-z-]+ -?\d{1,15} [^ ]*$"


@dataclass(frozen=True)
class PublicCounts:
    pages: DataFrame
    """Cached rows of project, page_id, public_views, title and item_id."""
    skipped_lines: int


def read_public_counts(
    spark: SparkSession, settings: Settings, path: Path, least_views: int
) -> PublicCounts:
    """The pages with at least `least_views`. The caller unpersists them."""
    totals = _page_totals(spark, path, settings.input.max_line_length)
    # Small pages and faulty lines shrink to a few tally rows, so that one pass yields all.
    large = (F.col("kind") == "page") & (F.col("public_views") >= least_views)
    kept = [F.when(large, F.col(name)).alias(name) for name in (*PAGE, "public_views", "title")]
    tallied = totals.groupBy("kind", *kept).agg(F.sum("lines").alias("lines")).persist()
    try:
        with naming_damaged_files(path):
            tally = tallied.groupBy("kind").agg(F.sum("lines"), F.count("page_id")).collect()
        pages = sum(row[2] for row in tally)
        lines = {row[0]: row[1] for row in tally}
        _check(path, lines, pages, least_views, settings.input)
        named = tallied.where(F.col("page_id").isNotNull()).select(
            *PAGE, "public_views", _plain_title(F.col("title")).alias("title")
        )
        counts = _with_item_ids(named.repartition(*PAGE), settings).persist()
        with naming_damaged_files(settings.paths.page_items):
            counts.count()
        return PublicCounts(counts, lines.get("bad", 0))
    finally:
        tallied.unpersist()


def _page_totals(spark: SparkSession, path: Path, max_line_length: int) -> DataFrame:
    """One id spans several lines: sum them, and take its most viewed title."""
    line = F.rtrim("value")
    fields = F.split(line, " ")
    with_id = line.rlike(rf"{_HEAD} \d{{1,18}} {_TAIL}")
    kind = (
        F.when(F.octet_length("value") > max_line_length, "long")
        .when(with_id, F.when(F.get(fields, 4).startswith("-"), "negative").otherwise("page"))
        .when(line.rlike(rf"{_HEAD} (null )?{_TAIL}"), "no id")
        .otherwise("bad")
    )
    text = spark.read.text(literal_path(path)).where(line != "")
    is_page = F.col("kind") == "page"
    lines = text.select(kind.alias("kind"), fields.alias("fields")).select(
        "kind",
        F.when(is_page, F.col("fields")[0]).alias("project"),
        F.when(is_page, F.col("fields")[1]).alias("title"),
        F.when(is_page, F.col("fields")[2].cast("long")).alias("page_id"),
        F.when(is_page, F.col("fields")[4].cast("long")).alias("views"),
    )
    by_title = (
        lines.repartition(*PAGE)
        .groupBy("kind", *PAGE, "title")
        .agg(F.sum("views").alias("views"), F.count("*").alias("lines"))
    )
    rank = F.struct(F.col("title") == "-", -F.col("views"), "title")  # "-" is an unknown title.
    return by_title.groupBy("kind", *PAGE).agg(
        F.sum("views").alias("public_views"),
        F.min(rank)["title"].alias("title"),
        F.sum("lines").alias("lines"),
    )


def _check(
    path: Path, lines: dict[str, int], pages: int, least_views: int, limits: InputSettings
) -> None:
    if "long" in lines:
        raise line_too_long(path, limits.max_line_length)
    if "negative" in lines:
        raise InputError(f"{path} holds negative counts.")
    bad, total = lines.get("bad", 0), sum(lines.values())
    if bad == total or bad > max(_STRAY_LINES, limits.max_bad_line_share * total):
        raise InputError(
            f"{bad:,} of the {total:,} lines of {path} are not in the dump's format "
            "(input.max_bad_line_share)."
        )
    if bad:
        log.warning("Skipped %d of the %d lines of %s: not in the dump's format.", bad, total, path)
    if not pages:
        raise InputError(f"{path} has no page with an id and at least {least_views} views.")
    if pages > limits.max_pages:
        raise InputError(
            f"{path} has {pages:,} pages with at least {least_views} views, and the limit is "
            f"{limits.max_pages:,} (input.max_pages)."
        )


def _plain_title(title: Column) -> Column:
    """Undo the dump's quoting, and replace what would break a line of the published file."""
    inner = F.regexp_replace(F.regexp_extract(title, '(?s)^"(.*)"$', 1), r'\\"', '"')
    unquoted = F.when(title.rlike(r'(?s)^".*\\".*"$'), inner).otherwise(title)
    return F.regexp_replace(unquoted, r"[\x00-\x1f\x7f]", "_")


def _with_item_ids(pages: DataFrame, settings: Settings) -> DataFrame:
    files = item_files(settings)
    if not files:
        return pages.withColumn("item_id", F.lit(""))
    items = (
        read_parquet(pages.sparkSession, files, settings.paths.page_items)
        .where(F.col("item_id").rlike(r"\AQ\d+\z"))
        .groupBy("project", F.col("page_id").cast("long").alias("page_id"))
        .agg(F.min("item_id").alias("item_id"))
    )
    return pages.join(items, PAGE, "left").fillna({"item_id": ""})
