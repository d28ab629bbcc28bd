"""Finding access logs, and reading them a block at a time."""

import codecs
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from fnmatch import fnmatchcase
from itertools import chain, islice

import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.errors import InputError, StoreError
from dp_pageviews.inputs.file_formats import DECOMPRESSION_ERRORS, decompressed
from dp_pageviews.inputs.site.log_formats import parser_for
from dp_pageviews.settings import SiteSettings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location

DAY = 86_400_000  # Times are in milliseconds.
_BLOCK_BYTES = 8 << 20
_THREADS = 2
_STRAY_LINES = 5  # Allowed in a file of any size.


def start_of(day: date) -> int:
    return int(datetime.combine(day, time(), UTC).timestamp()) * 1000


@dataclass
class LogFile:
    location: Location
    readable: int = 0
    unreadable: int = 0
    first: int | None = None
    last: int | None = None
    """The earliest and the latest time that has been read."""

    def read(self, site: SiteSettings, until: int | None = None) -> Iterator[pa.Table]:
        """With `until`, a file that starts after it is left early. Loading must not do that."""
        blocks = _blocks_of(self.location)
        start = next(blocks, b"")
        parse, blocks = parser_for(site, start), chain([start], blocks)
        with ThreadPoolExecutor(_THREADS) as pool:
            while some := list(islice(blocks, _THREADS)):
                for lines, unreadable in pool.map(parse, some):
                    self._note(lines, unreadable)
                    yield lines
                if until and self.first and self.first > until:
                    break
        allowed = max(_STRAY_LINES, site.max_unreadable_share * (self.readable + self.unreadable))
        if self.unreadable > (allowed if self.readable else 0):
            raise InputError(
                f"Too many lines of {self.location} cannot be read (site.max_unreadable_share). "
                "If it is not in the combined format or in Caddy's JSON, set site.log_format."
            )

    def _note(self, lines: pa.Table, unreadable: int) -> None:
        self.readable += len(lines)
        self.unreadable += unreadable
        if len(lines):
            first, last = pc.min_max(lines["time"]).as_py().values()
            self.first, self.last = min(first, self.first or first), max(last, self.last or last)


def find_logs(site: SiteSettings, day: date) -> list[files.File]:
    """The files of site.logs that were still written to on the day before `day`, or later."""
    found = {str(place): place for pattern in site.logs for place in _matching(pattern)}
    listed = [files.File(place, info) for place in found.values() if (info := files.info(place))]
    return [f for f in listed if not 0 < 1000 * f.info.modified < start_of(day) - DAY]


def _matching(pattern: Location) -> list[Location]:
    if not re.search(r"[*\[]", str(pattern)):
        return [pattern]
    folders = [folder for folder in _matching(pattern.parent) if not files.exists(folder)]
    return [f / name for f in folders for name in files.names(f) if fnmatchcase(name, pattern.name)]


def _blocks_of(file: Location) -> Iterator[bytes]:
    """Complete lines. A rotation that truncates a file can leave zero bytes in it."""
    rest = b""
    try:
        with decompressed(file) as stream:
            for mark in (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
                if stream.peek(3).startswith(mark):
                    stream.read(len(mark))
            while block := stream.read(_BLOCK_BYTES):
                complete, newline, start = block.replace(b"\r", b"\n").rpartition(b"\n")
                if newline:
                    yield (rest + complete).replace(b"\0", b"")
                elif len(rest) + len(block) >= _BLOCK_BYTES:
                    raise InputError(f"{file} has a line of over 8 MB, so it is no access log.")
                rest = start if newline else rest + start
    except StoreError:
        raise
    except DECOMPRESSION_ERRORS:
        raise InputError(f"{file} is damaged or cut short.") from None
    yield rest.replace(b"\0", b"")
