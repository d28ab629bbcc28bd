"""Streaming the wanted columns of a Parquet file."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from dp_pageviews.errors import InputError, StoreError
from dp_pageviews.inputs.tables.headers import Row, Spellings, TableRows, missing_columns, positions
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location


def parquet_table(path: Location, spellings: Spellings, required: Sequence[str]) -> TableRows:
    def rows(names: list[str]) -> Iterator[Row]:
        try:
            with files.reading(path) as stream, pq.ParquetFile(stream) as file:
                records = (r for b in file.iter_batches(columns=names) for r in b.to_pylist())
                for number, record in enumerate(records, start=1):
                    values = (record[name] for name in names)
                    fields = [_text(value).strip() for value in values]
                    if any(fields):
                        yield f"row {number}", fields
        except StoreError:
            raise
        except (pa.ArrowException, OSError):
            raise InputError(f"{path} is cut short or damaged.") from None

    try:
        with files.reading(path) as stream:
            header = pq.read_schema(stream).names
    except StoreError:
        raise
    except (pa.ArrowException, OSError):
        raise InputError(f"{path} is cut short or damaged.") from None
    found = positions(path, header, spellings)
    if not found.keys() >= set(required):
        raise missing_columns(path, found, spellings, required)
    return TableRows(list(found), rows([header[index] for index in found.values()]))


def _text(value: object) -> str:
    """Hive and Impala may leave text as unannotated bytes."""
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    return "" if value is None or value != value else str(value)
