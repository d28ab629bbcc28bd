"""Opening a table, whatever kind of file holds it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from dp_pageviews.inputs.file_formats import refuse_other_formats
from dp_pageviews.inputs.tables.headers import Spellings, TableRows
from dp_pageviews.inputs.tables.text import decoded_lines, text_table
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.user_files import first_bytes, open_bytes


@contextmanager
def open_table(
    path: Location, spellings: Spellings, required: Sequence[str], encoding: str | None = None
) -> Iterator[TableRows]:
    """Without `encoding`, bytes that are not UTF-8 come through as surrogates."""
    start = first_bytes(path)
    if start.startswith(b"PAR1"):
        from dp_pageviews.inputs.tables.parquet import parquet_table  # Airflow may lack pyarrow.

        yield parquet_table(path, spellings, required)
        return
    refuse_other_formats(path, start)
    with open_bytes(path) as stream:
        yield text_table(path, decoded_lines(path, stream, encoding), spellings, required)
