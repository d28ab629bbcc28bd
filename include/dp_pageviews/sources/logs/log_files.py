"""Reading an access log, a block at a time."""

import codecs
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from itertools import chain, islice

import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.errors import DamagedFileError, InputError
from dp_pageviews.settings import SiteSettings
from dp_pageviews.sources.logs.formats import LogFormat, format_of
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.user_files import encoding_of, open_bytes

DAY = 86_400_000  # Times are in milliseconds.
_BLOCK_BYTES = 8 << 20
_THREADS = 2
_STRAY_LINES = 5  # Allowed in a file of any size.


def start_of(day: date) -> int:
    return int(datetime.combine(day, time(), UTC).timestamp()) * 1000


def day_numbered(number: int) -> date:
    return date(1970, 1, 1) + timedelta(days=number)


@dataclass(frozen=True)
class _Section:
    log_format: LogFormat
    text: bytes
    first_line: int


@dataclass
class LogFile:
    location: Location
    readable: int = 0
    unreadable: int = 0
    first: int | None = None
    last: int | None = None
    """The earliest and the latest time that has been read."""
    fault: InputError | None = None
    """Why some of it cannot be used. That matters only for the days that it may have."""
    is_cut_short: bool = False
    is_damaged: bool = False
    lines_by_day: Counter[date] = field(default_factory=Counter)

    def read(self, site: SiteSettings, until: int | None = None) -> Iterator[pa.Table]:
        """With `until`, a file that starts after it is left early. Loading must not do that."""
        first_bad = None
        try:
            for section, lines, unreadable in self._parsed(site):
                self._note(lines, unreadable)
                if unreadable and first_bad is None:
                    first_bad = section
                yield lines
                if until and self.first and self.first > until:
                    break
        except InputError as error:
            is_named = str(self.location) in str(error)
            self.fault = error if is_named else InputError(f"{self.location}: {error}")
            self.is_cut_short = True
            self.is_damaged = isinstance(error, DamagedFileError)
            return
        allowed = max(_STRAY_LINES, site.max_unreadable_share * (self.readable + self.unreadable))
        if first_bad and self.unreadable > (allowed if self.readable else 0):
            number, line = _first_unreadable_line(first_bad)
            self.fault = InputError(
                f"Too many lines of {self.location} cannot be read (site.max_unreadable_share). "
                f"The first is line {number}. {first_bad.log_format.explain(line)} The format was "
                f"taken to be {first_bad.log_format.name}. If it is another, set site.log_format."
            )

    def _parsed(self, site: SiteSettings) -> Iterator[tuple[_Section, pa.Table, int]]:
        sections = self._sections(site)
        with ThreadPoolExecutor(_THREADS) as pool:
            while some := list(islice(sections, _THREADS)):
                results = pool.map(lambda section: section.log_format.parse(section.text), some)
                for section, (lines, unreadable) in zip(some, results, strict=True):
                    yield section, lines, unreadable
        if self.fault:
            raise self.fault

    def _sections(self, site: SiteSettings) -> Iterator[_Section]:
        """Damage ends them. What lies before it shows which days the file has."""
        blocks = _blocks_of(self.location)
        first_line = 1
        try:
            start = next(blocks, b"")
            if not start.strip():
                start = b"\n".join([start, *islice(blocks, 1)])
            if not start.strip():
                return
            log_format = format_of(site, start)
            for inner, text in log_format.sections(chain([start], blocks)):
                yield _Section(inner, text, first_line)
                first_line += text.count(b"\n") + 1
        except InputError as error:
            self.fault = error

    def _note(self, lines: pa.Table, unreadable: int) -> None:
        self.readable += len(lines)
        self.unreadable += unreadable
        if len(lines):
            first, last = pc.min_max(lines["time"]).as_py().values()
            self.first, self.last = min(first, self.first or first), max(last, self.last or last)
            for day in pc.value_counts(pc.divide(lines["time"], DAY)).to_pylist():
                self.lines_by_day[day_numbered(day["values"])] += day["counts"]


def _first_unreadable_line(section: _Section) -> tuple[int, bytes]:
    """Returns the line's number and its text. It is found by halving."""
    number = section.first_line
    lines = section.text.split(b"\n")
    while len(lines) > 1:
        half = len(lines) // 2
        _, unreadable = section.log_format.parse(b"\n".join(lines[:half]))
        if unreadable:
            lines = lines[:half]
        else:
            number = number + half
            lines = lines[half:]
    return number, lines[0]


def _blocks_of(file: Location) -> Iterator[bytes]:
    """Complete lines. A rotation that truncates a file can leave any number of zero bytes in it."""
    rest = b""
    for piece in _pieces_of(file):
        text = rest + piece.replace(b"\0", b"")
        end = text.rfind(b"\n") if b"\n" in text else text.rfind(b"\r")
        if end >= 0:
            yield _with_line_feeds(text[:end].removesuffix(b"\r"))
        elif len(text) >= _BLOCK_BYTES:
            raise InputError(f"{file} has a line of over 8 MB, so it is no access log.")
        rest = text[end + 1 :]
    yield _with_line_feeds(rest)


def _with_line_feeds(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _pieces_of(file: Location) -> Iterator[bytes]:
    """The file's text, as UTF-8. What lies before any damage is given first."""
    piece = bytearray()
    try:
        with open_bytes(file) as stream:
            while stream.peek(1).startswith(b"\0"):  # A rotation has truncated the file.
                start = stream.peek(1)
                stream.read(len(start) - len(start.lstrip(b"\0")))
            chunks = iter(stream.read1, b"")
            for text in codecs.iterdecode(chunks, encoding_of(stream.peek(4)), "surrogateescape"):
                piece += text.encode(errors="surrogateescape")
                if len(piece) >= _BLOCK_BYTES:
                    yield bytes(piece)
                    piece.clear()
    except (DamagedFileError, UnicodeError):
        yield bytes(piece)
        raise DamagedFileError(f"{file} is damaged or cut short.") from None
    yield bytes(piece)
