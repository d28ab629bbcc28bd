"""Decompressing any stretch of a bzip2 file, so that many tasks can share one.

A file is one or more streams. Each is a header, blocks, and an end mark with a checksum of the
blocks' checksums. A block starts at any bit with a 48-bit mark, and can be decompressed alone. A
mark can also occur by chance within a block, so only `is_complete` says which ones were real.
"""

import bz2
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

_BLOCK = 0x314159265359
_END = 0x177245385090
HEADER = re.compile(rb"BZh[1-9]")
_STEP = 1 << 18
LONGEST_BLOCK = 2 << 20  # Bytes. A block holds at most 900 kB, which compression can barely grow.


@dataclass(frozen=True, slots=True)
class Part:
    """A block, or an end mark with the next stream's header. Places are in bits."""

    start: int
    end: int
    checksum: int
    is_end: bool


class Window:
    """The file from `start` on, fetched as far as it is needed."""

    def __init__(self, fetch: Callable[[int, int], bytes], start: int, first: bytes) -> None:
        self._fetch = fetch
        self._start = start
        self._bytes = bytearray(first)
        self._marks = _marks_in(first, 8 * start)

    def parts(self, limit: int) -> Iterator[tuple[Part, bytes]]:
        """Each part whose mark is before the byte `limit`, with its text."""
        number = 0
        while (mark := self._mark(number, limit)) is not None:
            number += 1
            checksum = self._bits(mark + 48, mark + 80)
            if self._bits(mark, mark + 48) == _END:
                after = (mark + 87) // 8
                header = self._bits(8 * after, 8 * after + 32).to_bytes(4)
                if HEADER.match(header):  # Another stream follows.
                    after += len(header)
                yield Part(mark, 8 * after, checksum, True), b""
                continue
            for following in (number, number + 1):
                end = self._mark(following, mark // 8 + LONGEST_BLOCK)
                if end is not None and (text := self._decompress(mark, end, checksum)):
                    number = following
                    yield Part(mark, end, checksum, False), text
                    break

    def _mark(self, number: int, limit: int) -> int | None:
        while number >= len(self._marks) and self._end < limit + 6 and self._extend():
            pass
        is_there = number < len(self._marks) and self._marks[number] < 8 * limit
        return self._marks[number] if is_there else None

    @property
    def _end(self) -> int:
        return self._start + len(self._bytes)

    def _extend(self) -> bool:
        more = self._fetch(self._end, self._end + _STEP)
        overlap = bytes(self._bytes[-6:])
        found = _marks_in(overlap + more, 8 * (self._end - len(overlap)))
        self._marks += [mark for mark in found if mark not in self._marks[-2:]]
        self._bytes += more
        return bool(more)

    def _bits(self, start: int, end: int) -> int:
        """Zeros beyond the end of the file."""
        first, last = start // 8, (end + 7) // 8
        while self._end < last and self._extend():
            pass
        found = self._bytes[first - self._start : last - self._start].ljust(last - first, b"\0")
        return int.from_bytes(found) >> (8 * last - end) & ((1 << (end - start)) - 1)

    def _decompress(self, start: int, end: int, checksum: int) -> bytes | None:
        """The block as a stream of its own, whose checksum the library verifies."""
        size = end - start + 80
        stream = (self._bits(start, end) << 80 | _END << 32 | checksum) << (-size % 8)
        with suppress(OSError):
            decompressor = bz2.BZ2Decompressor()
            text = decompressor.decompress(b"BZh9" + stream.to_bytes((size + 7) // 8))
            return text if decompressor.eof and not decompressor.unused_data else None
        return None


def is_complete(parts: Iterable[Part], size: int) -> bool:
    """Whether the parts follow on from the first header to the last byte, with the right sums."""
    at = 32
    combined = 0
    by_start = {part.start: part for part in parts}
    while part := by_start.get(at):
        if not part.is_end:
            combined = (combined << 1 | combined >> 31) & 0xFFFFFFFF ^ part.checksum
        elif part.checksum != combined:
            return False
        elif part.end == 8 * size == (part.start + 87) // 8 * 8:
            return True
        else:
            combined = 0
        at = part.end
    return False


def ends_properly(tail: bytes) -> bool:
    """An end mark is followed by its checksum, and by up to 7 bits of padding."""
    last = int.from_bytes(tail[-11:])
    return any((last >> (32 + padding)) % (1 << 48) == _END for padding in range(8))


def _marks_in(content: bytes, offset: int) -> list[int]:
    marks = []
    for mark in (_BLOCK, _END):
        for shift in range(8):
            # Whatever its shift, a mark fills the five bytes after the one that it starts in.
            middle = (mark << (8 - shift)).to_bytes(7)[1:6]
            at = 0
            while (at := content.find(middle, at + 1)) > 0:
                around = content[at - 1 : at + 6]
                found = int.from_bytes(around.ljust(7, b"\0")) >> (8 - shift) & (1 << 48) - 1
                if found == mark and len(around) >= 6 + bool(shift):
                    marks.append(offset + 8 * (at - 1) + shift)
    return sorted(marks)
