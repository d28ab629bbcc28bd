"""Checks on a day's Parquet files that need only their footers."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.policy.eras import Table
from dp_pageviews.settings import Settings
from dp_pageviews.storage.files import reading

Columns = Mapping[str, str]
FilesBySchema = Mapping[str, list[Path]]

_COLUMNS: dict[Table, Columns] = {
    "pageview_actor": {
        "is_pageview": "boolean",
        "agent_type": "string",
        "page_id": "integer",
        "pageview_info": "map<string,string>",
        "geocoded_data": "map<string,string>",
        "x_analytics_map": "map<string,string>",
    },
    "pageview_hourly": {
        "project": "string",
        "page_id": "integer",
        "country_code": "string",
        "agent_type": "string",
        "view_count": "integer",
    },
}
_ITEM_COLUMNS = {"project": "string", "page_id": "integer", "item_id": "string"}


def private_files(settings: Settings, table: Table, day: date) -> FilesBySchema:
    """The day's files, grouped by the Spark schema that reads them."""
    where = layout.day_folder(settings, table, day)
    if missing := layout.missing_hours(settings, table, day):
        raise InputError(
            f"{where} has no {layout.SUCCESS} marker for {layout.name_hours(missing)}."
        )
    files: dict[str, list[Path]] = defaultdict(list)
    empty = []
    for hour in layout.HOURS:
        in_hour = _by_schema(layout.hour_folder(settings, table, day, hour), _COLUMNS[table])
        if not in_hour:
            empty.append(hour)
        for schema, paths in in_hour.items():
            files[schema] += paths
    if empty and not (settings.input.allow_empty_hours and files):
        raise InputError(f"{where} has no rows for {layout.name_hours(empty)}.")
    return files


def item_files(settings: Settings) -> FilesBySchema:
    return _by_schema(settings.paths.page_items, _ITEM_COLUMNS)


def _by_schema(folder: Path, columns: Columns) -> FilesBySchema:
    files = defaultdict(list)
    for path in layout.data_files(folder):
        try:
            with reading(path) as stream, pq.ParquetFile(stream) as file:
                rows, schema = file.metadata.num_rows, file.schema_arrow
        except (pa.ArrowException, OSError):
            raise InputError(f"{path} is damaged or not Parquet.") from None
        if rows:
            fields = (_field(path, schema, name, kind) for name, kind in columns.items())
            files[", ".join(fields)].append(path)
    return files


def _field(path: Path, schema: pa.Schema, name: str, kind: str) -> str:
    if name not in schema.names:
        raise InputError(f"{path} has no column {name}.")
    found = schema.field(name).type
    if pa.types.is_dictionary(found):
        found = found.value_type
    if not _MATCHES[kind](found):
        raise InputError(f"Column {name} of {path} is {found}, and should be {kind}.")
    if kind == "integer":  # Spark 3 cannot read a 32-bit column as a 64-bit one.
        kind = "long" if found.bit_width == 64 else "int"
    return f"{name} {kind}"


def _is_text(found: pa.DataType) -> bool:
    return bool(pa.types.is_string(found) or pa.types.is_large_string(found))


_MATCHES: dict[str, Callable[[pa.DataType], bool]] = {
    "boolean": pa.types.is_boolean,
    "integer": pa.types.is_signed_integer,
    "string": _is_text,
    "map<string,string>": lambda found: (
        pa.types.is_map(found) and _is_text(found.key_type) and _is_text(found.item_type)
    ),
}
