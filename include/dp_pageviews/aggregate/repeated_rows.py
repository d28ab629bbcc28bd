"""Finding rows that were written twice, in any order and in any number of files.

Two readers can leave equal rows, so a file is suspected only of more than chance explains.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Hashes = NDArray[np.uint64]

_MODULUS = 1 << 64
_MOST_FILES_COMBINED = 12
_MIX = np.uint64(0x9E3779B97F4A7C15)
_SAMPLE_ROWS = 500_000  # Of a day.
_CHANCE = 1e-6
_MOST_PAIRS_BY_CHANCE = 1 / (1 + 2**0.5)
_NEARLY_ALL = 0.9
_FEWEST_MIRRORED = 20


@dataclass
class FileRows:
    """What is kept of one file's rows."""

    rows: int = 0
    hash_sum: int = 0
    """It ignores the order of the rows."""
    sample: list[Hashes] = field(default_factory=list)
    """The lowest hashes, so that equal rows are in it together or not at all."""


RowsByFile = dict[tuple[int, int], FileRows]
"""By hour and file. Files are numbered in the order of their times."""


def sample_limit(rows_of_day: int) -> int:
    """The highest hash that is in the sample."""
    return (_MODULUS - 1) * _SAMPLE_ROWS // max(_SAMPLE_ROWS, rows_of_day)


def rows_by_file(rows: pa.RecordBatch, limit: int) -> RowsByFile:
    if not len(rows) or "file" not in rows.schema.names:
        return {}
    hashes = np.zeros(len(rows), np.uint64)
    for name in sorted({*rows.schema.names} - {"hour", "file", "is_pageview"}):
        hashes ^= _numbers(rows[name])
        hashes *= _MIX
        hashes ^= hashes >> np.uint64(32)
    hour = rows["hour"].to_numpy()
    file = rows["file"].to_numpy()
    starts = np.flatnonzero(np.append(True, file[1:] != file[:-1]))
    found = []
    for start, part in zip(starts, np.split(hashes, starts[1:]), strict=True):
        kept = FileRows(len(part), int(part.sum()), [part[part <= np.uint64(limit)]])
        found.append({(int(hour[start]), int(file[start])): kept})
    return added_up(found)


def added_up(parts: Iterable[RowsByFile]) -> RowsByFile:
    total: RowsByFile = defaultdict(FileRows)
    for part in parts:
        for key, file in part.items():
            total[key].rows += file.rows
            total[key].hash_sum = (total[key].hash_sum + file.hash_sum) % _MODULUS
            total[key].sample += file.sample
    return dict(total)


def hours_written_twice(by_file: RowsByFile, most_rows: int) -> list[int]:
    """Returns the hours with repeated rows. Up to `most_rows` rows may be alike by chance."""
    by_hour = defaultdict(list)
    for hour, number in sorted(by_file):
        by_hour[hour].append(by_file[hour, number])
    return [
        hour
        for hour, files in by_hour.items()
        if _has_exact_copy(files, most_rows) or _has_file_left_over(files, most_rows)
    ]


def _has_exact_copy(files: list[FileRows], most_rows: int) -> bool:
    """Whether two files have the same rows, or some files have the same rows as the rest."""
    parts = [(file.rows, file.hash_sum) for file in files]
    large = [part for part in parts if part[0] > most_rows]
    rows, hashes = map(sum, zip(*parts, strict=True))
    has_halves = rows > 2 * most_rows and any(
        2 * n == rows and (2 * total - hashes) % _MODULUS == 0 for n, total in _groups(parts)
    )
    return len({*large}) < len(large) or has_halves


def _has_file_left_over(files: list[FileRows], most_rows: int) -> bool:
    """Whether the other files hold a file's rows too, as after a rerun that wrote fewer files."""
    if len(files) < 2:
        return False
    samples = [np.concatenate(file.sample) for file in files]
    hashes, in_hour = np.unique(np.concatenate(samples), return_counts=True)
    for file, sample in zip(files, samples, strict=True):
        if file.rows <= most_rows:
            continue
        own, in_file = np.unique(sample, return_counts=True)
        in_others = in_hour[np.searchsorted(hashes, own)] - in_file
        if _has_too_many_pairs(in_file, in_others) or _is_mirrored(in_file, in_others):
            return True
    return False


def _has_too_many_pairs(in_file: NDArray[np.intp], in_others: NDArray[np.intp]) -> bool:
    """Of the rows that the file has once, a copy makes many that the others have once too.

    By chance, the others have such a row a Poisson number of times. Whatever its mean,
    P(0) + P(2) is at least √2 P(1). That bounds the share of pairs among those three cases.
    """
    from scipy.stats import binom  # The workers import this module, and need no SciPy.

    elsewhere = in_others[in_file == 1]
    pairs = (elsewhere == 1).sum()
    own_rows = np.maximum(0, in_file - in_others).sum()
    if 2 * own_rows > pairs:  # A rerun may have corrected some rows, but not so many.
        return False
    return bool(binom.sf(pairs - 1, (elsewhere <= 2).sum(), _MOST_PAIRS_BY_CHANCE) < _CHANCE)


def _is_mirrored(in_file: NDArray[np.intp], in_others: NDArray[np.intp]) -> bool:
    """Sorted rows without exact times may all be frequent. A copy has each of them as often."""
    is_as_often = in_file == in_others
    frequent = (is_as_often & (in_file > 2)).sum()
    return bool(frequent >= _FEWEST_MIRRORED and is_as_often.mean() > _NEARLY_ALL)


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
