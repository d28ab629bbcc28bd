"""Room for more than fits in memory, in a file without a name: a killed process leaves nothing."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

from dp_pageviews.storage.private import HasPaths, scratch_folder


@dataclass(frozen=True)
class Spooled:
    _file: IO[bytes]
    _start: int
    _size: int

    def read(self) -> bytes:
        return os.pread(self._file.fileno(), self._size, self._start)


@dataclass(frozen=True)
class Spool:
    _file: IO[bytes]

    def keep(self, content: bytes) -> Spooled:
        start = self._file.tell()
        self._file.write(content)
        self._file.flush()
        return Spooled(self._file, start, len(content))


@contextmanager
def open_spool(settings: HasPaths) -> Iterator[Spool]:
    with scratch_folder(settings) as scratch, tempfile.TemporaryFile(dir=scratch) as file:
        yield Spool(file)
