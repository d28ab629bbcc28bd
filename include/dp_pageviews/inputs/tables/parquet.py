"""Streaming the wanted columns of a Parquet file."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from dp_pageviews.errors import InputError
from dp_pageviews.inputs.rows.parquet import read_columns, read_footer
from dp_pageviews.inputs.tables.headers import Row, Spellings, TableRows, missing_columns, positions
from dp_pageviews.storage import files
from dp_pageviews.storage.files import File
from dp_pageviews.storage.locations import Location


def parquet_table(path: Location, spellings: Spellings, required: Sequence[str]) -> TableRows:
    if (info := files.info(path)) is None:
        raise InputError(f"{path} cannot be read: it is gone.")
    file = File(path, info)
    schema, sizes = read_footer(file, file.tail())

    def rows(names: list[str]) -> Iterator[Row]:
        batches = read_columns(file, sizes, range(len(sizes)), list(dict.fromkeys(names)))
        for number, record in enumerate(
            (r for batch in batches for r in batch.to_pylist()), start=1
        ):
            if any(fields := [_text(record[name]).strip() for name in names]):
                yield f"row {number}", fields

    found = positions(path, schema.names, spellings)
    if not found.keys() >= set(required):
        raise missing_columns(path, found, spellings, required)
    return TableRows(list(found), rows([schema.names[index] for index in found.values()]))


def _text(value: object) -> str:
    """Hive and Impala may leave text as unannotated bytes."""
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    if isinstance(value, Decimal | float) and value % 1 == 0:  # 5.000 could pass for 5,000.
        return str(int(value))
    return "" if value is None or value != value else str(value)
