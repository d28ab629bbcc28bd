"""Tables whose folders hold files that are not part of the table.

Counting those would count views twice. So the table's own list of files is followed, or the table
is refused. `input.only_live_files` says that a folder is a plain one after all.
"""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import unquote

from dp_pageviews.errors import InputError
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.store import FileInfo

DELTA_LOG = "_delta_log"
STREAM_LOG = "_spark_metadata"
# In order of authority. A table that was converted to Delta keeps its old log, which is outdated.
_NAMES = {
    DELTA_LOG: "a Delta table",
    STREAM_LOG: "a streaming sink",
    ".hoodie": "a Hudi table",
    "metadata": "an Iceberg table",
}
_MARKER_BELOW = re.compile(r"(?:^|/)(_delta_log|_spark_metadata|\.hoodie)(?:/|_partition_metadata)")
_ICEBERG_BELOW = re.compile(r"(?:^|/)metadata/[^/]*\.metadata\.json")
_TRANSACTION = re.compile(r"(.*/)?_(started|committed)_(\d+)")


@dataclass(frozen=True)
class TableFormat:
    marker: str
    root: Location

    def refusal(self, table: str) -> str:
        setting = "events.table" if table == "events" else f"tables.{table}"
        return (
            f"{self.root} is {_NAMES[self.marker]}, whose folders also hold files that are not "
            f"part of it. Name the table in {setting}, with its format's jar and catalog in "
            f"[spark] conf. {_override(table)}"
        )


def format_of(folder: Location) -> TableFormat | None:
    """The folder may be the table's, one of its partitions, or Iceberg's data/."""
    names = files.names(folder)
    for marker in (marker for marker in _NAMES if marker in names):
        if marker != "metadata" or any(".metadata.json" in n for n in files.names(folder / marker)):
            return TableFormat(marker, folder)
    if "=" in folder.name or folder.name == "data":
        with suppress(OSError):  # We may have no right to list above the input.
            return format_of(folder.parent)
    return None


def format_below(folder: Location, listed: Sequence[FileInfo]) -> TableFormat | None:
    """A day or an hour may be a table of its own."""
    for file in listed:
        if found := _MARKER_BELOW.search(file.name):
            return TableFormat(found[1], folder / file.name[: found.start()])
        if found := _ICEBERG_BELOW.search(file.name):
            return TableFormat("metadata", folder / file.name[: found.start()])
    return None


def files_of_stream(root: Location) -> set[str]:
    """The names of the files that a sink has committed. Each name holds a UUID."""
    batches = {
        int(n.removesuffix(".compact")): n
        for n in files.names(root / STREAM_LOG)
        if re.fullmatch(r"\d+(\.compact)?", n)
    }
    first = max(
        (number for number, name in batches.items() if name.endswith(".compact")), default=0
    )
    names = set()
    for log in (
        root / f"{STREAM_LOG}/{name}" for number, name in batches.items() if number >= first
    ):
        try:
            _, *lines = (files.read(log) or b"").splitlines()
            names |= {unquote(json.loads(line)["path"].rpartition("/")[2]) for line in lines}
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{log} is damaged, so the sink's files are not known.") from None
    return names


def committed_files(
    folder: Location, listed: Sequence[FileInfo], table: str
) -> tuple[list[FileInfo], list[str]]:
    """Returns the files that no commit of Databricks has removed, and any refusals."""
    markers = {
        (m[1] or "", m[2], m[3]) for file in listed if (m := _TRANSACTION.fullmatch(file.name))
    }
    removed = set[str]()
    refused = []
    for inside, kind, number in sorted(markers):
        marker = folder / f"{inside}_{kind}_{number}"
        if kind == "committed":
            with suppress(ValueError, KeyError, TypeError):  # Older markers list no files.
                removed |= {
                    inside + name for name in json.loads(files.read(marker) or b"")["removed"]
                }
        elif (inside, "committed", number) not in markers:
            refused.append(
                f"{marker} has no _committed_{number}, so that write has failed or is still "
                "running. Wait for it, or remove its files and the marker with VACUUM. "
                + _override(table)
            )
    return [file for file in listed if file.name not in removed], refused


def _override(table: str) -> str:
    return f'If the folder holds only live files, set input.only_live_files = ["{table}"].'
