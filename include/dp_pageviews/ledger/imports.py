"""The ledger's copy of each imported file. With it, a loss or a withdrawal can be undone."""

import gzip
import zlib
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.policy.periods import days_among, key_with_id
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import private_folder
from dp_pageviews.storage.stored import sha256

_FOLDER = "imports"


@dataclass(frozen=True)
class Import:
    counts: bytes
    metadata: Metadata


def save_import(settings: Settings, imported: Import) -> None:
    day = imported.metadata.day
    folder = private_folder(settings, _FOLDER)
    files.replace(folder / f"{day}.tsv.gz", gzip.compress(imported.counts, 1, mtime=0))
    imported.metadata.save(folder / f"{day}.json")


def metadata_of_import(settings: Settings, day: date) -> Metadata | None:
    return Metadata.load(_file(settings, day, "json"))


def counts_of_import(settings: Settings, metadata: Metadata) -> bytes | None:
    """Returns the ledger's copy of the file, or None if it is gone or damaged."""
    with suppress(gzip.BadGzipFile, EOFError, zlib.error):
        counts = gzip.decompress(files.read(_file(settings, metadata.day, "tsv.gz")) or b"")
        if sha256(counts) == metadata.sha256:
            return counts
    return None


def imported_days(settings: Settings) -> list[date]:
    names = files.names(settings.paths.private / _FOLDER)
    return days_among(key_with_id(name.removesuffix(".json")) for name in names)


def _file(settings: Settings, day: date, suffix: str) -> Location:
    return settings.paths.private / f"{_FOLDER}/{day}.{suffix}"
