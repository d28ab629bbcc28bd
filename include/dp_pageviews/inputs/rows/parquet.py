"""Reading Parquet natively: footers on the driver, and row groups on the workers."""

import hashlib
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from dp_pageviews.errors import InputError
from dp_pageviews.inputs.file_formats import refuse_other_formats
from dp_pageviews.inputs.rows import duckdb_reader
from dp_pageviews.inputs.rows.columns import Field, locate
from dp_pageviews.inputs.rows.flattening import flatten
from dp_pageviews.storage import files
from dp_pageviews.storage.files import File, RangeReader

# What the Arrow that Tumult pins says of some valid files. DuckDB then reads them.
_VALID_BUT_TOO_NEW = re.compile("Map keys must be|LogicalType that is not recognized|Corrupt Lz4")
_ROWS_PER_BATCH = 1 << 16
_DICTIONARY_BYTES = 4  # A value takes no more while its column is dictionary-encoded.


@dataclass(frozen=True)
class ParquetFile:
    file: File
    hour: int
    schema: pa.Schema
    """The schema of the columns that are read."""
    fields: tuple[Field, ...]
    row_groups: tuple[int, ...]
    """The rows of each."""
    digest: bytes
    """A hash of its size and its end, which describes all of its content."""
    number: int = 0
    """Among the day's files, in the order of their times."""


def inspect(file: File, tail: bytes, hour: int, wanted: Sequence[Field]) -> ParquetFile:
    schema, rows = read_footer(file, tail)
    fields = locate(str(file), schema, wanted) if sum(rows) else ()
    read = pa.schema([schema.field(field.column) for field in fields if field.constant is None])
    digest = hashlib.sha256(b"%d " % file.info.size + tail).digest()
    return ParquetFile(file, hour, read, fields, rows, digest)


def read_footer(file: File, tail: bytes) -> tuple[pa.Schema, tuple[int, ...]]:
    """The schema, and the rows of each row group."""
    if not tail.endswith((b"PAR1", b"PARE")):
        refuse_other_formats(
            file.location, files.read_range(file.location, 0, min(4, file.info.size))
        )
    with _naming(file, "is damaged or not Parquet"):
        try:
            stream = RangeReader(file.location, file.info.size, tail)
            parquet = pq.ParquetFile(stream, coerce_int96_timestamp_unit="ms")
        except (pa.ArrowException, OSError) as error:
            if not _VALID_BUT_TOO_NEW.search(str(error)):
                raise
            return duckdb_reader.read_footer(file)
        metadata = parquet.metadata
        rows = tuple(metadata.row_group(n).num_rows for n in range(metadata.num_row_groups))
        if sum(rows) != metadata.num_rows:
            raise pa.ArrowInvalid("Rows are missing.")
        return parquet.schema_arrow, rows


def read_row_groups(source: ParquetFile, groups: Sequence[int]) -> Iterator[pa.RecordBatch]:
    columns = [
        f"{f.column}.{f.key}" if f.is_struct else f.column
        for f in source.fields
        if f.constant is None
    ]
    with _naming(source.file, "is damaged"):
        for rows in read_columns(source.file, source.row_groups, groups, columns):
            flat = flatten(str(source.file), rows, source.fields)
            place = {"hour": source.hour, "file": source.number}
            yield pa.record_batch(
                flat | {name: pa.repeat(n, len(rows)) for name, n in place.items()}
            )


def read_columns(
    file: File, sizes: Sequence[int], groups: Iterable[int], columns: Sequence[str]
) -> Iterator[pa.RecordBatch]:
    """Fetches only these columns, in one thread, and writes nothing. `sizes` are in rows."""
    stream = RangeReader(file.location, file.info.size, file.tail())
    metadata = None
    with _naming(file, "is damaged"):
        for group in groups:
            count = 0
            try:
                metadata = metadata or pq.read_metadata(stream)
                for rows in _batches(stream, metadata, group, columns):
                    count += len(rows)
                    yield rows
            except (pa.ArrowException, OSError) as error:
                if not _VALID_BUT_TOO_NEW.search(str(error)):
                    raise
                span = range(sum(sizes[:group]) + count, sum(sizes[: group + 1]))
                for rows in duckdb_reader.read_rows(file, group, span, columns):
                    count += len(rows)
                    yield rows
            if count != sizes[group]:
                raise pa.ArrowInvalid("Rows are missing.")


def _batches(
    stream: io.RawIOBase, metadata: pq.FileMetaData, group: int, columns: Sequence[str]
) -> Iterator[pa.RecordBatch]:
    """Text that the file holds as a dictionary stays one, which is twice as quick for wide maps.

    The row group's columns are held whole, compressed: Arrow 18's buffered reading can crash.
    """
    paths = (metadata.schema.column(n).path for n in range(metadata.num_columns))
    # Only these are inspected, since Arrow aborts on a column that is encrypted.
    needed = {column.partition(".")[0] for column in columns}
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
    return iter(parquet.iter_batches(_ROWS_PER_BATCH, [group], columns, use_threads=False))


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
