"""The one opener of users' files. One library call unpacks them, and one finds their encoding."""

import bz2
import io
import json
import lzma
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from xopen import xopen

from dp_pageviews.errors import DamagedFileError, InputError, PipelineError, StoreError
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.packed_streams import PackedStreams

_BUFFER_BYTES = 1 << 16


@contextmanager
def open_bytes(file: Location) -> Iterator[io.BufferedReader]:
    """Gives the file's bytes, unpacked. Raises InputError if it cannot be opened."""
    with _open(file) as stream:
        yield unpacked(stream, file)


def unpacked(stream: IO[bytes], name: Location | str) -> io.BufferedReader:
    """Unpacks gzip, bzip2, xz and zstd. Reading may raise DamagedFileError."""
    content = _content_of(_without_name(stream))

    def read(size: int) -> bytes:
        try:
            return bytes(content.read1(size))  # `read` would lose what lies just before damage.
        except (PipelineError, MemoryError):
            raise
        except Exception as error:  # Each compression has error classes of its own.
            if isinstance(error, OSError) and error.errno:
                raise
            raise DamagedFileError(f"{name} is cut short or damaged.") from None

    return io.BufferedReader(_Reader(read), _BUFFER_BYTES)


def is_packed(start: bytes) -> bool:
    """Whether a file that starts with these bytes is compressed."""
    stream = io.BytesIO(start)
    return _content_of(stream) is not stream


def encoding_of(start: bytes) -> str:
    """Returns UTF-8, UTF-16 or UTF-32, with or without a byte order mark."""
    return json.detect_encoding(start)


def first_bytes(file: Location) -> bytes:
    """Returns enough of the file, as it is stored, to tell its format."""
    with _open(file) as stream:
        return stream.read(6)


def _open(file: Location) -> IO[bytes]:
    try:
        return files.reading(file)
    except StoreError:
        raise
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from None


def _content_of(stream: IO[bytes]) -> Any:
    content = xopen(stream, "rb", threads=0)
    if isinstance(content, bz2.BZ2File):
        return PackedStreams(stream, bz2.BZ2Decompressor)
    if isinstance(content, lzma.LZMAFile):
        return PackedStreams(stream, lzma.LZMADecompressor, padding=b"\0")
    return content


def _without_name(stream: IO[bytes]) -> IO[bytes]:
    """The library would trust a file's ending, and a browser unpacks a file without renaming it."""
    return io.BufferedReader(_Reader(stream.read), _BUFFER_BYTES)


class _Reader(io.RawIOBase):
    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        content = self._read(len(buffer))
        buffer[: len(content)] = content
        return len(content)
