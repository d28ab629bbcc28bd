"""Reading an access log, a block at a time."""

import codecs
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, islice

import pyarrow as pa

from dp_pageviews.errors import DamagedFileError, InputError
from dp_pageviews.settings import SiteSettings
from dp_pageviews.sources.logs.formats import LogFormat, format_of
from dp_pageviews.sources.logs.spans import LineTimes, Span
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.user_files import encoding_of, open_bytes

_BLOCK_BYTES = 8 << 20
_FIRST_BLOCK_BYTES = 1 << 20  # So that a file of junk is refused quickly.
_THREADS = 2
_HOPELESS_LINES = 100_000
_AFTER_ROTATION = (
    "If it was readable before, its rotation has changed its owner or its mode. Add this user to "
    "the file's group, or change logrotate's `create` line."
)
_STRAY_LINES = 5  # Allowed in a file of any size.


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
    span: Span | None = None
    """None until a line has been read."""
    fault: InputError | None = None
    """Why some of it cannot be used. That matters only for the days that it may have."""
    is_cut_short: bool = False
    is_damaged: bool = False

    def read(self, site: SiteSettings) -> Iterator[pa.Table]:
        times = LineTimes()
        first_bad = None
        try:
            for section, lines, unreadable in self._parsed(site):
                self.readable += len(lines)
                self.unreadable += unreadable
                times.add(lines["time"].to_numpy())
                if unreadable and first_bad is None:
                    first_bad = section
                yield lines
                is_mostly_junk = self.unreadable > max(_HOPELESS_LINES, self.readable)
                self.is_cut_short = is_mostly_junk and site.max_unreadable_share < 0.5
                if self.is_cut_short:
                    break
        except InputError as error:
            is_named = str(self.location) in str(error)
            self.fault = error if is_named else InputError(f"{self.location}: {error}")
            self.is_cut_short = True
            self.is_damaged = isinstance(error, DamagedFileError)
            return
        finally:
            self.span = times.span()
        allowed = max(_STRAY_LINES, site.max_unreadable_share * (self.readable + self.unreadable))
        if first_bad and (self.is_cut_short or self.unreadable > (allowed if self.readable else 0)):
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
                for_each = pool.map if some[1:] else map  # A thread takes long to start.
                results = for_each(lambda section: section.log_format.parse(section.text), some)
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
    size = _FIRST_BLOCK_BYTES
    try:
        with open_bytes(file) as stream:
            while stream.peek(1).startswith(b"\0"):  # A rotation has truncated the file.
                start = stream.peek(1)
                stream.read(len(start) - len(start.lstrip(b"\0")))
            chunks = iter(stream.read1, b"")
            for text in codecs.iterdecode(chunks, encoding_of(stream.peek(4)), "surrogateescape"):
                piece += text.encode(errors="surrogateescape")
                if len(piece) >= size:
                    size = _BLOCK_BYTES
                    yield bytes(piece)
                    piece.clear()
    except (DamagedFileError, UnicodeError):
        yield bytes(piece)
        raise DamagedFileError(f"{file} is damaged or cut short.") from None
    except InputError as error:
        if "Permission denied" in str(error):
            raise InputError(f"{error} {_AFTER_ROTATION}") from None
        raise
    yield bytes(piece)
