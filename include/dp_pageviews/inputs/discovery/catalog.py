"""Tables in Spark's catalog. A partition that is there counts as complete."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from typing import Any
from urllib.parse import unquote

from pyspark.sql import SparkSession

from dp_pageviews.errors import InputError, StoreError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.day_listing import DayListing
from dp_pageviews.inputs.discovery.partition_files import PartitionFiles, classify_files
from dp_pageviews.inputs.discovery.table_formats import committed_files, format_below, format_of
from dp_pageviews.policy.eras import Table
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import hadoop_location

Partition = dict[str, str]


def list_day_in_catalog(settings: Settings, table: Table, day: date) -> DayListing:
    """Plain Parquet is taken file by file, so that it gets the checks that a folder gets."""
    name = settings.tables[table] or ""
    where = f"{name} for {day}"
    details = describe(name)
    # Without its own provider, Spark would read such a table as plain files.
    is_plain = details.get("Provider", "").lower() not in ("delta", "hudi", "iceberg")
    must_check = is_plain and "Location" in details and table not in settings.input.only_live_files
    if must_check and (table_format := format_of(hadoop_location(details["Location"]))):
        return DayListing(where, {}, [table_format.refusal(table)])
    if not lists_partitions(details):  # A view, or a format that keeps its own list of files.
        return DayListing(where, _hours_with_rows(name, day), catalog_table=name)
    listing = DayListing(where, {}, catalog_table=None if is_parquet(details) else name)
    _add_partitions(listing, name, day, table if must_check else None)
    return listing


def _hours_with_rows(name: str, day: date) -> dict[int, PartitionFiles]:
    rows = query_catalog(name, f"SELECT DISTINCT hour FROM {name} WHERE {day_filter(day)}")
    return {int(hour): PartitionFiles(is_marked=True) for (hour,) in rows if str(hour).isdigit()}


def _add_partitions(listing: DayListing, name: str, day: date, checked_as: Table | None) -> None:
    seen = set()
    for partition in partitions(name, f"year={day.year}"):
        values = {key.lower(): int(v) if v.isdigit() else v for key, v in partition.items()}
        if (values.get("month"), values.get("day")) != (day.month, day.day):
            continue
        hour = values.get("hour")
        key = tuple(values.items())
        if not isinstance(hour, int) or hour not in layout.HOURS or key in seen:
            listing.refused.append(f"{name} has a partition {partition}, a repeat or of no hour.")
            continue
        seen.add(key)
        _add_files(listing, hour, contents_of(name, partition, checked_as))


def _add_files(listing: DayListing, hour: int, found: PartitionFiles) -> None:
    contents = listing.hours.setdefault(hour, PartitionFiles())
    contents.is_marked = True
    contents.data += found.data
    contents.unfinished += found.unfinished
    contents.refused += found.refused
    for file in found.data:
        if listing.catalog_table and "/" in file.info.name:
            contents.refused.append(f"Spark would skip {file}, in a folder of its own.")


def day_filter(day: date) -> str:
    return f"year = {day.year} AND month = {day.month} AND day = {day.day}"


def describe(name: str, partition: Partition | None = None) -> dict[str, str]:
    spec = ", ".join(f"`{key}` = {value!r}" for key, value in (partition or {}).items())
    rows = query_catalog(
        name, f"DESCRIBE FORMATTED {name}" + (f" PARTITION ({spec})" if spec else "")
    )
    # In reverse, since a partition's location comes before the table's.
    return {row[0]: row[1] for row in reversed(rows)}


def lists_partitions(details: dict[str, str]) -> bool:
    return details.get("Partition Provider") == "Catalog"


def is_parquet(details: dict[str, str]) -> bool:
    provider = details.get("Provider", "hive").lower()
    return provider == "parquet" or (
        provider == "hive" and "Parquet" in details.get("InputFormat", "")
    )


def partitions(name: str, spec: str = "") -> list[Partition]:
    rows = query_catalog(name, f"SHOW PARTITIONS {name}" + (f" PARTITION ({spec})" if spec else ""))
    return [{k: unquote(v) for k, v in re.findall(r"([^/=]+)=([^/]*)", row[0])} for row in rows]


def contents_of(name: str, partition: Partition, checked_as: Table | None) -> PartitionFiles:
    """With `checked_as`, the partition must hold only live files."""
    folder = hadoop_location(describe(name, partition)["Location"])
    listed = files.walk(folder)
    refused = list[str]()
    if checked_as:
        if table_format := format_below(folder, listed):
            return PartitionFiles(is_marked=True, refused=[table_format.refusal(checked_as)])
        listed, refused = committed_files(folder, listed, checked_as)
    found = classify_files(folder, listed)
    return replace(found, is_marked=True, refused=[*refused, *found.refused])


def query_catalog(name: str, query: str) -> list[Any]:
    with catalog_errors(name):
        return SparkSession.active().sql(query).collect()


@contextmanager
def catalog_errors(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if re.search("TABLE_OR_VIEW_NOT_FOUND|SCHEMA_NOT_FOUND", str(error)):
            raise InputError(f"Spark's catalog has no table {name}.") from None
        if re.search("UNRESOLVED_COLUMN|not a valid partition|Non-partitioning", str(error)):
            raise InputError(f"{name} is not partitioned by year, month, day and hour.") from None
        raise StoreError(
            f"Spark's catalog did not answer about {name}. Check the metastore and [spark] conf."
        ) from error
