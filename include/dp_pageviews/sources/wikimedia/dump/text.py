"""The dump's text, a split at a time and in bounded memory, however the file is compressed."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

from dp_pageviews.errors import DamagedFileError, InputError
from dp_pageviews.sources.wikimedia.dump import bzip2
from dp_pageviews.storage import files
from dp_pageviews.storage.files import File
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.user_files import is_packed, unpacked

Compression = Literal["bzip2", "stream", "plain"]
"""A stream, such as gzip, can be unpacked only from its start, and so by one task."""

_CHUNK = 8 << 20
_HEAD_BYTES = 1 << 20


def compression_of(dump: File, max_line_length: int) -> Compression:
    """Reads only the file's two ends, so that it refuses at once."""
    compression = _kind_of(dump)
    raw = io.BufferedReader(files.RangeReader(dump.location, dump.info.size), _HEAD_BYTES)
    with _fetch_again_if_damaged():
        head = unpacked(raw, dump.location).read(_HEAD_BYTES)
    if not head.strip():
        raise InputError(f"{dump} is empty.")
    if compression == "bzip2" and not bzip2.ends_properly(dump.tail()):
        raise InputError(f"{dump} is cut short. Fetch it again.")
    if compression == "plain" and not dump.tail().endswith((b"\n", b"\r")):
        raise InputError(f"{dump} is cut short: its last line has no end. Fetch it again.")
    if max(map(len, head.splitlines())) > max_line_length:
        raise line_too_long(dump.location, max_line_length)
    return compression


def _kind_of(dump: File) -> Compression:
    start = files.read_range(dump.location, 0, min(dump.info.size, 6))
    if bzip2.HEADER.match(start):
        return "bzip2"
    if is_packed(start):
        return "stream"
    # A server's error page may have been saved under the dump's name.
    promised = {"bz2": "bzip2", "gz": "gzip"}.get(dump.location.name.rpartition(".")[2])
    if start and promised:
        raise InputError(f"{dump} is cut short, damaged or not {promised}. Fetch it again.")
    return "plain"


@contextmanager
def _fetch_again_if_damaged() -> Iterator[None]:
    try:
        yield
    except DamagedFileError as error:
        raise InputError(f"{error} Fetch it again.") from None


def line_too_long(path: Location, limit: int) -> InputError:
    return InputError(f"{path} has a line of over {limit:,} bytes (input.max_line_length).")


@dataclass(frozen=True)
class Split:
    """A stretch of the file. It owns each line that follows a line break in its own text."""

    dump: File
    compression: Compression
    start: int
    end: int
    carried: bytes | None = None
    """Its bytes and some more, where only the driver can reach the file."""

    def lines(self, max_line_length: int, parts: list[bzip2.Part]) -> Iterator[bytes]:
        """Whole lines, many at a time. Adds the bzip2 parts that it has verified to `parts`."""
        held = None if self.start else b""
        for chunk, is_own in self._text(parts):
            chunk = chunk.replace(b"\r", b"\n") if b"\r" in chunk else chunk
            if held is None:
                if not is_own:
                    return
                _, is_found, chunk = chunk.partition(b"\n")
                if not is_found:
                    continue
                held = b""
            lines, is_found, rest = (chunk.rpartition if is_own else chunk.partition)(b"\n")
            if is_found:
                yield (held + lines).removeprefix(b"\xef\xbb\xbf")
                if not is_own:
                    return
                held = rest
            else:
                held += chunk
            if len(held) > max_line_length:
                raise line_too_long(self.dump.location, max_line_length)
        if held:
            yield held

    def _text(self, parts: list[bzip2.Part]) -> Iterator[tuple[bytes, bool]]:
        """Chunks from the split's start to the file's end, each with whether it is the split's."""
        size = self.dump.info.size
        if self.compression == "bzip2":
            window = bzip2.Window(self._fetch, self.start, self._fetch(self.start, self.end))
            for part, text in window.parts(size):
                is_own = part.start < 8 * self.end
                if is_own:
                    parts.append(part)
                yield from ((text[at : at + _CHUNK], is_own) for at in range(0, len(text), _CHUNK))
        elif self.compression == "stream":
            yield from ((chunk, True) for chunk in self._unpacked_chunks())
        else:
            for at in range(self.start, self.end, _CHUNK):
                yield self._fetch(at, min(at + _CHUNK, self.end)), True
            yield from (
                (self._fetch(at, at + 65_536), False) for at in range(self.end, size, 65_536)
            )

    def _unpacked_chunks(self) -> Iterator[bytes]:
        file = self.dump.location
        raw = files.reading(file) if self.carried is None else io.BytesIO(self.carried)
        with raw, _fetch_again_if_damaged():
            stream = unpacked(raw, file)
            while chunk := stream.read(_CHUNK):
                yield chunk

    def _fetch(self, start: int, end: int) -> bytes:
        end = min(end, self.dump.info.size)
        if self.carried is None:
            return files.read_range(self.dump.location, start, end)
        if end - self.start > len(self.carried):
            raise InputError(f"{self.dump} is damaged, or has a line of megabytes.")
        return self.carried[start - self.start : end - self.start]


def splits_of(dump: File, compression: Compression, tasks: int) -> list[Split]:
    size = dump.info.size
    count = 1 if compression == "stream" else tasks
    edges = sorted({size * n // count for n in range(count + 1)})
    reachable = replace(dump, location=files.for_workers(dump.location))
    splits = [Split(reachable, compression, start, end) for start, end in pairwise(edges)]
    if not files.needs_spark(dump.location):
        return splits
    content = files.read_range(dump.location, 0, size)
    more = 2 * bzip2.LONGEST_BLOCK
    return [replace(split, carried=content[split.start : split.end + more]) for split in splits]
