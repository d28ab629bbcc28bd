"""A Delta table's live files, from its log."""

import json
import re
from contextlib import suppress
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from dp_pageviews.errors import InputError, PipelineError, UsageError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.table_formats import DELTA_LOG
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.files import File
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import local_copy
from dp_pageviews.storage.store import FileInfo

if TYPE_CHECKING:
    import pyarrow as pa

# These change nothing in how a live file is found or read.
_HARMLESS_FEATURES = {
    "timestampNtz",
    "typeWidening",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
}
_PARTITIONS = ("year", "month", "day", "hour")
_FILE_COLUMNS = ["path", "size_bytes", "modification_time"]


def live_files(settings: Settings, root: Location, day: date) -> list[tuple[int, File]]:
    """The day's files, each with its hour."""
    added = _added_files(settings, root)
    if added is None:
        return []
    import pyarrow as pa
    import pyarrow.compute as pc

    if not {f"partition.{name}" for name in _PARTITIONS} <= {*added.column_names}:
        raise InputError(f"The Delta table {root} is not partitioned by year, month, day and hour.")
    for name, value in zip(_PARTITIONS[:3], (day.year, day.month, day.day), strict=True):
        written = added[f"partition.{name}"].cast(pa.string())
        added = added.filter(pc.is_in(written, pa.array([str(value), f"{value:02}"])))

    found = []
    for row in added.select([*_FILE_COLUMNS, "partition.hour"]).to_pylist():
        file = _file_of(root, row)
        hour = str(row["partition.hour"])
        if not hour.isdigit() or int(hour) not in layout.HOURS:
            raise InputError(f"{file} is in a partition of no hour.")
        found.append((int(hour), file))
    return sorted(found, key=lambda pair: (pair[0], pair[1].info.name))


def all_live_files(settings: Settings, root: Location) -> list[File]:
    added = _added_files(settings, root)
    rows = [] if added is None else added.select(_FILE_COLUMNS).to_pylist()
    return [_file_of(root, row) for row in rows]


def _file_of(root: Location, row: dict[str, Any]) -> File:
    path = unquote(row["path"])
    if ":/" in path or path.startswith("/"):
        raise InputError(f"The Delta table {root} is a shallow clone. Name its source instead.")
    size = row["size_bytes"]
    modified = row["modification_time"]
    return File(root / path, FileInfo(path, size, modified / 1000, f"{size} {modified}"))


def _added_files(settings: Settings, root: Location) -> "pa.Table | None":
    """Returns a row for each live file, or None if there is no file."""
    try:
        import pyarrow as pa
        from deltalake import DeltaTable
    except ImportError:
        raise UsageError(
            f"{root} is a Delta table. Install dp-pageviews[delta] for the job and for Airflow."
        ) from None

    with local_copy(settings, root, partial(_log_files, root)) as copy:
        try:
            table = DeltaTable(copy)
            _refuse_unsupported(root, table.protocol(), table.metadata())
            if not table.file_uris():  # deltalake 1.2 would crash on the next line.
                return None
            added = pa.table(table.get_add_actions(flatten=True))
        except PipelineError:
            raise
        except Exception as error:
            named = ", ".join(re.findall(r"""(?:Unknown\("|Feature ')(\w+)""", str(error)))
            fault = (
                f"has the table feature {named}, which is not supported"
                if named
                else "has a damaged log"
            )
            raise InputError(f"The Delta table {root} {fault}.") from error
    return added.rename_columns([name.lower() for name in added.column_names])


def _refuse_unsupported(root: Location, protocol: Any, metadata: Any) -> None:
    features = (
        {str(feature) for feature in protocol.reader_features or ()}
        - _HARMLESS_FEATURES
        - {"columnMapping"}
    )
    if metadata.configuration.get("delta.columnMapping.mode", "none") != "none":
        features.add("columnMapping")
    if features:
        raise InputError(
            f"The Delta table {root} has the table feature {', '.join(sorted(features))}, which "
            "is not supported. Drop the feature, or name it as a table in Spark's catalog, with "
            "Delta's jar."
        )


def _log_files(root: Location) -> list[str]:
    """The log from its last complete checkpoint on."""
    first = 0
    with suppress(ValueError, KeyError, TypeError):
        first = int(
            json.loads(files.read(root / f"{DELTA_LOG}/_last_checkpoint") or b"")["version"]
        )
    names = (file.name for file in files.walk(root / DELTA_LOG) if not file.name.endswith(".crc"))
    return [
        f"{DELTA_LOG}/{name}"
        for name in names
        if not (name[:20].isdigit() and int(name[:20]) < first)
    ]
