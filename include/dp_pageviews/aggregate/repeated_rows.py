"""Finding rows that were written twice, in any order and in any number of files."""

import zlib
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

FileSums = dict[tuple[int, int], tuple[int, int]]
"""By hour and file: the number of rows, and the sum of their hashes, which ignores their order."""

_MODULUS = 1 << 64
_MOST_FILES_COMBINED = 12
_MIX = np.uint64(0x9E3779B97F4A7C15)


def sums_by_file(rows: pa.RecordBatch) -> FileSums:
    if not len(rows) or "file" not in rows.schema.names:
        return {}
    hashes = np.zeros(len(rows), np.uint64)
    for name in sorted({*rows.schema.names} - {"hour", "file", "is_pageview"}):
        hashes ^= _numbers(rows[name])
        hashes *= _MIX
        hashes ^= hashes >> np.uint64(32)
    hour, file = rows["hour"].to_numpy(), rows["file"].to_numpy()
    starts = np.flatnonzero(np.append(True, file[1:] != file[:-1]))
    sizes, sums = np.diff(starts, append=len(rows)), np.add.reduceat(hashes, starts)
    return added_up(
        {(int(hour[n]), int(file[n])): (int(size), int(total))}
        for n, size, total in zip(starts, sizes, sums, strict=True)
    )


def added_up(parts: Iterable[FileSums]) -> FileSums:
    total: FileSums = {}
    for key, (rows, hashes) in (item for part in parts for item in part.items()):
        before = total.get(key, (0, 0))
        total[key] = (before[0] + rows, (before[1] + hashes) % _MODULUS)
    return total


def hours_written_twice(sums: FileSums, most_rows: int) -> list[int]:
    """Those in which two files have the same rows, or some files have the same rows as the rest.

    Up to `most_rows` rows may be alike by chance. Files are numbered in the order of their times.
    """
    hours = []
    for hour in sorted({hour for hour, _ in sums}):
        parts = [value for key, value in sorted(sums.items()) if key[0] == hour]
        large = [part for part in parts if part[0] > most_rows]
        rows, hashes = map(sum, zip(*parts, strict=True))
        has_halves = rows > 2 * most_rows and any(
            2 * n == rows and (2 * total - hashes) % _MODULUS == 0 for n, total in _groups(parts)
        )
        if len({*large}) < len(large) or has_halves:
            hours.append(hour)
    return hours


def _groups(parts: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """The sums of every group of files or, if they are many, of the earliest ones."""
    groups = [(0, 0)]
    for rows, hashes in parts:
        extended = groups if len(parts) <= _MOST_FILES_COMBINED else groups[-1:]
        groups += [(n + rows, total + hashes) for n, total in extended]
    return groups


def _numbers(column: pa.Array) -> NDArray[np.uint64]:
    if pa.types.is_dictionary(column.type):
        texts = [zlib.crc32(text.encode()) + 1 for text in column.dictionary.to_pylist()]
        column = pa.array(texts, pa.int64()).take(column.indices)
    return np.asarray(column.fill_null(-1).to_numpy().view(np.uint64))
