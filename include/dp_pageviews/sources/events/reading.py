"""Opening events with Spark's own readers, from listed files or from a catalog's table."""

import re
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.inputs.discovery.catalog import catalog_errors, describe
from dp_pageviews.inputs.discovery.table_formats import format_of
from dp_pageviews.inputs.rows.parquet import read_footer
from dp_pageviews.privacy.events import SECRET
from dp_pageviews.settings import EventsSettings, Settings
from dp_pageviews.sources.events.expressions import columns_in
from dp_pageviews.spark.files import literal_path
from dp_pageviews.storage.files import File
from dp_pageviews.storage.locations import Location, as_uri, hadoop_location
from dp_pageviews.storage.user_files import first_bytes, is_packed

BAD_LINE = "_bad_line"
"""The column that is not null if a line of JSON cannot be read."""
_SUFFIX = re.compile(r"\.(json|jsonl|ndjson|csv|tsv|orc)(\.\w+)?$", re.IGNORECASE)
_DAY_COLUMNS = (
    "dt",
    "ds",
    "date",
    "day",
    "event_date",
    "load_date",
    "load_tstamp_date",
    "date_load_tstamp",
)
_FOOTERS_AT_ONCE = 8
_CONF = {
    # With these, a value that cannot be read becomes null, and does not stop the day.
    "spark.sql.ansi.enabled": "false",
    "spark.sql.legacy.timeParserPolicy": "CORRECTED",
    "spark.sql.mapKeyDedupPolicy": "LAST_WIN",
    "spark.sql.parquet.datetimeRebaseModeInRead": "CORRECTED",
    "spark.sql.parquet.int96RebaseModeInRead": "CORRECTED",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",
    "spark.sql.redaction.string.regex": SECRET,
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "parquet": {},
    "orc": {},
    "json": {"primitivesAsString": True},
    # Without multiLine, the lines of one quoted value would become rows of other visitors.
    "csv": {"header": True, "escape": '"', "multiLine": True, "enforceSchema": False},
}
# No file may be skipped, and no row may decide how another is read.
_FIXED_OPTIONS = {
    "ignoreCorruptFiles": False,
    "ignoreMissingFiles": False,
    "inferSchema": False,
    "mode": "PERMISSIVE",
    "columnNameOfCorruptRecord": BAD_LINE,
}


@contextmanager
def reading_events(spark: SparkSession) -> Iterator[None]:
    before = {key: spark.conf.get(key, None) for key in _CONF}
    for key, value in _CONF.items():
        spark.conf.set(key, value)
    try:
        yield
    finally:
        with suppress(Exception):  # The JVM may have died, and that is the error to report.
            for key, earlier in before.items():
                if earlier is None:
                    spark.conf.unset(key)
                else:
                    spark.conf.set(key, earlier)


def read_files(
    events: EventsSettings, base: Location, found: Sequence[File], *, all_columns: bool = False
) -> DataFrame:
    """JSON gets its columns from the settings, unless `all_columns` has them found in its rows."""
    kind = events.format or _format_of(found[0])
    options = dict(_OPTIONS[kind])
    if kind == "csv" and ".tsv" in found[0].location.name.lower():
        options |= {"sep": "\t", "quote": "", "multiLine": False}
    reader = SparkSession.active().read.format(kind)
    reader = reader.options(**{**options, **events.options, **_FIXED_OPTIONS})
    has_no_header = kind == "csv" and not any(file.info.size for file in found)
    if has_no_header or (kind == "json" and not all_columns):
        reader = reader.schema(_json_schema(events))
    elif kind == "csv" and events.columns and events.options.get("header") is False:
        reader = reader.schema(_written_columns(events))
    paths = [literal_path(file.location) for file in found]
    return reader.option("basePath", as_uri(base)).load(paths)


def refuse_unlike_files(events: EventsSettings, found: Sequence[File]) -> None:
    """Spark would read each of these as rows of nulls, or as a few unreadable lines."""
    kind = events.format or _format_of(found[0])
    if kind in ("json", "csv"):
        for file in found:
            is_other_kind = not events.format and _format_of(file) != kind
            is_unpacked = file.location.name.endswith((".gz", ".bz2"))
            if is_other_kind or (not is_unpacked and is_packed(first_bytes(file.location))):
                raise InputError(
                    f"{file} is not plain {kind.upper()}, or has a compression that Spark cannot "
                    "read. Use gzip or bzip2, with the ending .gz or .bz2."
                )
    elif kind == "parquet" and not events.options.get("mergeSchema"):
        _refuse_missing_columns(events, found)


def _refuse_missing_columns(events: EventsSettings, found: Sequence[File]) -> None:
    used = set()
    for name, expression in events.expressions.items():
        used |= {column[0].lower() for column in columns_in(name, expression)}
    with ThreadPoolExecutor(_FOOTERS_AT_ONCE) as pool:
        schemas = list(pool.map(lambda file: read_footer(file, file.tail())[0], found))
    columns = [used.intersection(map(str.lower, schema.names)) for schema in schemas]
    all_columns = set[str]().union(*columns)
    for file, own in zip(found, columns, strict=True):
        if missing := all_columns - own:
            raise InputError(
                f"{file} lacks the column {min(missing)}, which other files have. If it is null "
                "there, set events.options = { mergeSchema = true }."
            )


def read_table(settings: Settings, name: str) -> DataFrame:
    details = describe(name)
    if "VIEW" in details.get("Type", "").upper() or "Location" not in details:
        raise UsageError(
            f"events.table: {name} is a view, or has no files of its own. A view could mix rows "
            "of several visitors. Name the table below it, and use events.where."
        )
    is_plain = details.get("Provider", "").lower() not in ("delta", "hudi", "iceberg")
    must_check = is_plain and "events" not in settings.input.only_live_files
    if must_check and (table_format := format_of(hadoop_location(details["Location"]))):
        raise InputError(table_format.refusal("events"))
    with catalog_errors(name):
        spark = SparkSession.active()
        spark.catalog.refreshTable(name)  # An earlier day of this application has listed it.
        return spark.table(name)


def partition_expression(events: EventsSettings, partition_columns: Iterable[str]) -> str:
    """Returns what gives a partition's day. It is empty if that is not known."""
    if events.partition is not None:
        return events.partition
    names = {name.lower() for name in partition_columns}
    if names >= {"year", "month", "day"}:
        return "make_date(year, month, day)"
    return next((name for name in _DAY_COLUMNS if name in names), "")


def partition_columns_of(table: str) -> list[str]:
    with catalog_errors(table):
        columns = SparkSession.active().catalog.listColumns(table)
    return [column.name for column in columns if column.isPartition]


def names_in(schema: T.StructType, prefix: str = "") -> list[str]:
    """Returns the columns, with the fields of each struct, as an expression must write them."""
    names = []
    for field in schema:
        name = field.name if re.fullmatch(r"\w+", field.name, re.ASCII) else f"`{field.name}`"
        if isinstance(field.dataType, T.StructType):
            names += names_in(field.dataType, f"{prefix}{name}.")
        elif field.name != BAD_LINE:
            names.append(prefix + name)
    return names


def _format_of(file: File) -> str:
    found = _SUFFIX.search(file.location.name)
    suffix = found[1].lower() if found else "parquet"
    return {"jsonl": "json", "ndjson": "json", "tsv": "csv"}.get(suffix, suffix)


def _json_schema(events: EventsSettings) -> T.StructType:
    """A column that the expressions name is text, unless events.columns gives its type."""
    schema = _written_columns(events)
    written = {name.lower() for name in schema.names}
    tree: dict[str, Any] = {}
    for name, expression in events.expressions.items():
        for column in sorted(columns_in(name, expression)):
            if column[0].lower() not in written:
                branch = tree
                for part in column:
                    branch = branch.setdefault(part, {})
    tree[BAD_LINE] = {}
    return T.StructType([*schema, *_struct_of(tree)])


def _struct_of(tree: dict[str, Any]) -> T.StructType:
    struct = T.StructType()
    for name, below in tree.items():
        struct.add(name, _struct_of(below) if below else T.StringType())
    return struct


def _written_columns(events: EventsSettings) -> T.StructType:
    if not events.columns:
        return T.StructType()
    try:
        return SparkSession.active().createDataFrame([], events.columns).schema
    except PySparkException:
        raise UsageError(
            "events.columns must list names and types, such as: id string, tags array<string>."
        ) from None
