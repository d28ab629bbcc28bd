"""Reading Parquet natively: footers on the driver, and row groups on the workers."""

import hashlib
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from dp_pageviews.errors import InputError
from dp_pageviews.inputs.rows.columns import Field, locate
from dp_pageviews.inputs.rows.flattening import flatten
from dp_pageviews.storage.files import File, RangeReader

_ROWS_PER_BATCH = 1 << 16
_DICTIONARY_BYTES = 4  # A value takes no more while its column is dictionary-encoded.


@dataclass(frozen=True)
class ParquetFile:
    file: File
    hour: int
    schema: pa.Schema
    """Of the columns that are read."""
    fields: tuple[Field, ...]
    row_groups: tuple[int, ...]
    """The rows of each."""
    digest: bytes
    """Of its size and its end, which describes all of its content."""


def inspect(file: File, tail: bytes, hour: int, wanted: Sequence[Field]) -> ParquetFile:
    with _naming(file, "is damaged or not Parquet"):
        stream = RangeReader(file.location, file.info.size, tail)
        parquet = pq.ParquetFile(stream, coerce_int96_timestamp_unit="ms")
        metadata, schema = parquet.metadata, parquet.schema_arrow
        rows = tuple(metadata.row_group(n).num_rows for n in range(metadata.num_row_groups))
        if sum(rows) != metadata.num_rows:
            raise pa.ArrowInvalid("Rows are missing.")
    fields = locate(str(file), schema, wanted) if sum(rows) else ()
    read = pa.schema([schema.field(field.column) for field in fields if field.constant is None])
    digest = hashlib.sha256(b"%d " % file.info.size + tail).digest()
    return ParquetFile(file, hour, read, fields, rows, digest)


def read_row_groups(source: ParquetFile, groups: Sequence[int]) -> Iterator[pa.RecordBatch]:
    """Fetches only the columns that are needed, uses one thread, and writes nothing."""
    file = source.file
    with _naming(file, "is damaged"):
        stream = RangeReader(file.location, file.info.size, file.tail())
        metadata = pq.read_metadata(stream)
        for group in groups:
            for rows in _batches(stream, metadata, group, source.fields):
                columns = flatten(str(file), rows, source.fields)
                yield pa.record_batch({**columns, "hour": pa.repeat(source.hour, len(rows))})


def _batches(
    stream: io.RawIOBase, metadata: pq.FileMetaData, group: int, fields: Sequence[Field]
) -> Iterator[pa.RecordBatch]:
    """Text that the file holds as a dictionary stays one, which is twice as quick for wide maps.

    The row group's columns are held whole, compressed: Arrow 18's buffered reading can crash.
    """
    paths = (metadata.schema.column(n).path for n in range(metadata.num_columns))
    needed = {field.column for field in fields}  # Arrow aborts on one that is encrypted.
    chunks = {
        path: metadata.row_group(group).column(n)
        for n, path in enumerate(paths)
        if path.partition(".")[0] in needed
    }
    encoded = [
        path
        for path, chunk in chunks.items()
        if chunk.physical_type == "BYTE_ARRAY"
        and chunk.has_dictionary_page
        and "DELTA" not in " ".join(chunk.encodings)
        and chunk.total_uncompressed_size <= _DICTIONARY_BYTES * chunk.num_values
    ]
    parquet = pq.ParquetFile(
        stream,
        metadata=metadata,
        read_dictionary=encoded,
        coerce_int96_timestamp_unit="ms",
        page_checksum_verification=True,
    )
    columns = [
        f"{f.column}.{f.key}" if f.is_struct else f.column for f in fields if f.constant is None
    ]
    count = 0
    for rows in parquet.iter_batches(_ROWS_PER_BATCH, [group], columns, use_threads=False):
        count += len(rows)
        yield rows
    if count != metadata.row_group(group).num_rows:
        raise pa.ArrowInvalid("Rows are missing.")


@contextmanager
def _naming(file: File, fault: str) -> Iterator[None]:
    """Arrow's own message may quote values. It raises a bare OSError for senseless bytes."""
    try:
        yield
    except pa.ArrowNotImplementedError:
        raise InputError(
            f"{file} has a compression or an encoding that Arrow cannot read."
        ) from None
    except (pa.ArrowException, OSError, IndexError, UnicodeError) as error:
        if isinstance(error, MemoryError) or (
            isinstance(error, OSError) and (error.errno or type(error) is not OSError)
        ):
            raise
        raise InputError(f"{file} {fault}.") from error
