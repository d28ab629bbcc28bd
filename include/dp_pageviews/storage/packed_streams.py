"""Reading bzip2 and xz files that hold several streams, as parallel packers write them.

Python's own readers take a later stream that is damaged near its start for the end of the file.
"""

import bz2
import lzma
from collections.abc import Callable
from typing import IO

Decompressor = bz2.BZ2Decompressor | lzma.LZMADecompressor

_CHUNK_BYTES = 1 << 16


class PackedStreams:
    def __init__(
        self, packed: IO[bytes], new_decompressor: Callable[[], Decompressor], padding: bytes = b""
    ) -> None:
        """`padding` is the byte that the format allows between streams."""
        self._packed = packed
        self._new_decompressor = new_decompressor
        self._padding = padding
        self._decompressor = new_decompressor()

    def read1(self, size: int) -> bytes:
        """Returns nothing only at the end of the last stream. Damage raises an error."""
        while True:
            chunk = b""
            if self._decompressor.eof:
                chunk = self._start_of_next_stream()
                if not chunk:
                    return b""
                self._decompressor = self._new_decompressor()
            elif self._decompressor.needs_input:
                chunk = self._packed.read(_CHUNK_BYTES)
                if not chunk:
                    raise EOFError
            if content := self._decompressor.decompress(chunk, size):
                return content

    def _start_of_next_stream(self) -> bytes:
        start = self._decompressor.unused_data.lstrip(self._padding)
        while not start and (chunk := self._packed.read(_CHUNK_BYTES)):
            start = chunk.lstrip(self._padding)
        return start
