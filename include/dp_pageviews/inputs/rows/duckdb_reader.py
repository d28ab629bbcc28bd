"""The reader for valid Parquet that Arrow cannot read. It verifies the pages' checksums itself."""

import io
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from dp_pageviews.storage import files
from dp_pageviews.storage.files import File

_NAME = "input://file"
_OFFLINE = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}


def read_footer(file: File) -> tuple[pa.Schema, tuple[int, ...]]:
    with _connected(file) as query:
        described = query(f"DESCRIBE FROM read_parquet('{_NAME}')").fetchall()
        names = [name for name, kind, *_ in described if not re.search("VARIANT|GEOMETRY", kind)]
        schema = (
            query(f"SELECT {_listed(names)} FROM read_parquet('{_NAME}') LIMIT 0")
            .to_arrow_table()
            .schema
        )
        groups = query(
            "SELECT DISTINCT row_group_id, row_group_num_rows "
            f"FROM parquet_metadata('{_NAME}') ORDER BY 1"
        ).fetchall()
        ((total,),) = query(f"SELECT num_rows FROM parquet_file_metadata('{_NAME}')").fetchall()
    if sum(rows for _, rows in groups) != total:
        raise pa.ArrowInvalid("Rows are missing.")
    return schema, tuple(rows for _, rows in groups)


def read_rows(
    file: File, group: int, rows: range, columns: Sequence[str]
) -> Iterator[pa.RecordBatch]:
    """`rows` are numbered through the file, and lie in that row group."""
    names = list(dict.fromkeys(column.partition(".")[0] for column in columns))
    with _connected(file) as query:
        for path, dictionary, data, size in query(
            "SELECT path_in_schema, dictionary_page_offset, data_page_offset, "
            f"total_compressed_size FROM parquet_metadata('{_NAME}') WHERE row_group_id = {group}"
        ).fetchall():
            if path.partition(", ")[0] in names:
                start = min(dictionary or data, data)
                _verify_pages(files.read_range(file.location, start, start + size))
        yield from query(
            f"SELECT {_listed(names)} FROM read_parquet('{_NAME}', file_row_number = true) "
            f"WHERE file_row_number >= {rows.start} AND file_row_number < {rows.stop}"
        ).to_arrow_reader(1 << 16)


def _listed(names: Iterable[str]) -> str:
    return ", ".join('"' + name.replace('"', '""') + '"' for name in names)


def in_memory_duckdb() -> Any:
    """It downloads nothing and spills nothing to disk."""
    import duckdb

    return duckdb.connect(config={**_OFFLINE, "threads": 1, "temp_directory": ""})


@contextmanager
def _connected(file: File) -> Iterator[Callable[[str], Any]]:
    import duckdb

    failures: list[Exception] = []
    with in_memory_duckdb() as connection:
        connection.register_filesystem(files.as_filesystem(file, "input", failures.append))
        try:
            yield connection.sql
        except (duckdb.Error, OSError) as error:
            # A store's outage is not damage.
            raise failures[0] if failures else pa.ArrowInvalid("DuckDB cannot read it.") from error


def _verify_pages(chunk: bytes) -> None:
    stream = io.BytesIO(chunk)
    while stream.tell() < len(chunk):
        header = _thrift_struct(stream)  # Field 3 is the page's size, and field 4 its checksum.
        page = stream.read(max(0, header.get(3, 0)))
        if 4 in header and zlib.crc32(page) != header[4] & 0xFFFFFFFF:
            raise pa.ArrowInvalid("A page's checksum is wrong.")


def _thrift_struct(stream: io.BytesIO) -> dict[int, int]:
    """The whole numbers of a page header, by field, in Thrift's compact protocol."""

    def varint() -> int:
        number = 0
        for shift in range(0, 70, 7):
            number |= ((byte := stream.read(1)[0]) & 0x7F) << shift
            if byte < 0x80:
                break
        return number

    numbers = {}
    field = 0
    while start := stream.read(1)[0]:
        field = field + (start >> 4) if start >> 4 else varint() >> 1
        kind = start & 15
        if kind in (4, 5, 6):
            numbers[field] = (zigzag := varint()) >> 1 ^ -(zigzag & 1)
        elif kind == 8:
            stream.read(min(varint(), 1 << 31))
        elif kind == 12:
            _thrift_struct(stream)
        elif kind not in (1, 2):
            raise pa.ArrowInvalid("A page header is damaged.")
    return numbers
