"""Sorting what lies in a partition. Each file is read, or is known bookkeeping, or is refused."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from dp_pageviews.inputs.layout import SUCCESS
from dp_pageviews.storage import files
from dp_pageviews.storage.files import File
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.store import FileInfo

_BOOKKEEPING = re.compile(
    r"_SUCCESS|_SYNTHETIC|_(common_)?metadata|_(started|committed)_.*|.*\.crc|.*_\$folder\$"
    r"|\.DS_Store|\._.*|Thumbs\.db|\.hoodie_partition_metadata.*|_ingested-.*\.hashes|\.ingested-.*|\..*\.partial"
)
# What a job's committer has not moved out of these is from an attempt that failed or still runs.
_STAGING = re.compile(
    r"_temporary|_tmp\..*|_task_tmp\..*|\.(hive|spark)-staging.*|_impala_insert_.*"
)
_UNFINISHED = re.compile(
    r".*(\._COPYING_|\.tmp|\.part|\.partial|\.filepart|\.crdownload|\.inprogress(\..*)?)"
    r"|\.distcp\.tmp\..*"
)
_TRANSACTIONS = re.compile(r"(base|delta|delete_delta)_\d.*")


@dataclass
class PartitionFiles:
    data: list[File] = field(default_factory=list)
    is_marked: bool = False
    unfinished: list[File] = field(default_factory=list)
    staged: list[File] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)
    """A sentence for each."""


def classify_files(folder: Location, entries: Iterable[FileInfo]) -> PartitionFiles:
    """`entries` are named from `folder`. Hive's UNION leaves data in folders below it."""
    contents = PartitionFiles()
    entries = list(entries)
    parents = {entry.name.rpartition("/")[0] for entry in entries}
    for entry in entries:
        file = File(folder / entry.name, entry)
        (*folders, name) = entry.name.split("/")
        contents.is_marked |= entry.name == SUCCESS
        if _BOOKKEEPING.fullmatch(name) or (entry.name in parents and not entry.size):
            continue
        if any(map(_STAGING.fullmatch, (*folders, name))):
            contents.staged.append(file)
        elif _UNFINISHED.fullmatch(name):
            contents.unfinished.append(file)
        elif any(map(_TRANSACTIONS.fullmatch, folders)):
            contents.refused.append(
                f"{file} is part of a transactional Hive table. Export it first."
            )
        elif not any(part[0] in "_." for part in (*folders, name)):
            contents.data.append(file)
        elif files.read_range(file.location, 0, min(4, entry.size)) == b"PAR1":
            contents.refused.append(
                f"{file} holds Parquet under a hidden name. Rename or remove it."
            )
    return contents
