"""Telling a file's format by its first bytes, and reading it whatever its compression."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dp_pageviews.errors import InputError, StoreError
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location

_OTHER_FORMATS = {
    b"ORC": "is an ORC file. Convert it to Parquet, or read it as a catalog table ([tables]).",
    b"Obj\x01": "is an Avro file. Convert it to Parquet, or read it as a catalog table ([tables]).",
    b"PK\x03\x04": "is a spreadsheet or a zip archive. Save it as CSV.",
    b"\xd0\xcf\x11\xe0": "is a spreadsheet or a zip archive. Save it as CSV.",
}
DECOMPRESSION_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)


def first_bytes(path: Location) -> bytes:
    try:
        with files.reading(path) as file:
            return file.read(6)
    except StoreError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def refuse_other_formats(path: Location, start: bytes) -> None:
    for magic, problem in _OTHER_FORMATS.items():
        if start.startswith(magic) and not start[:4].isalpha():
            raise InputError(f"{path} {problem}")


@contextmanager
def decompressed(path: Location) -> Iterator[io.BufferedReader]:
    """gzip, bzip2, xz, zstd or none."""
    start = first_bytes(path)
    with files.reading(path) as file:
        stream: Any = file
        if start.startswith(b"\x1f\x8b"):
            stream = gzip.GzipFile(fileobj=file)
        elif start.startswith(b"BZh"):
            stream = bz2.BZ2File(file)
        elif start.startswith(b"\xfd7zXZ"):
            stream = lzma.LZMAFile(file)  # noqa: SIM115
        elif start.startswith(b"\x28\xb5\x2f\xfd"):
            import pyarrow as pa  # Airflow may lack it.

            stream = pa.CompressedInputStream(file, "zstd")
        with io.BufferedReader(stream, 1 << 16) as buffered:
            yield buffered
