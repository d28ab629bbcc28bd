"""Opening a table, whatever kind of file holds it."""

import bz2
import gzip
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, cast

from dp_pageviews.errors import InputError, StoreError
from dp_pageviews.inputs.tables.headers import Spellings, TableRows
from dp_pageviews.inputs.tables.text import decoded_lines, text_table
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location


@contextmanager
def open_table(
    path: Location, spellings: Spellings, required: Sequence[str], encoding: str | None = None
) -> Iterator[TableRows]:
    """Without `encoding`, bytes that are not UTF-8 come through as surrogates."""
    try:
        with files.reading(path) as file:
            magic = file.read(4)
    except StoreError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if magic == b"PAR1":
        from dp_pageviews.inputs.tables.parquet import parquet_table  # Airflow may lack pyarrow.

        yield parquet_table(path, spellings, required)
        return
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is a spreadsheet or a zip archive. Save it as CSV.")
    opener = gzip.open if magic[:2] == b"\x1f\x8b" else bz2.open if magic[:3] == b"BZh" else None
    with files.reading(path) as file, cast(IO[bytes], opener(file) if opener else file) as stream:
        yield text_table(path, decoded_lines(path, stream, encoding), spellings, required)
