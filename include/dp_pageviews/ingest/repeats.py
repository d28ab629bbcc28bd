"""Recognising rows that are loaded already. A view counted twice costs its reader more privacy."""

import bz2
import hashlib
import io
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq
from numpy.typing import NDArray

from dp_pageviews.errors import InputError
from dp_pageviews.ingest.records import InputRow
from dp_pageviews.policy.eras import Table
from dp_pageviews.storage.locations import Location


class Part(NamedTuple):
    """What one file holds for one hour, or for one day's dump."""

    file: Location
    name: str
    """The name that `name_of` gives it."""
    hashes: bytes
    """The hashes of its views, or of the cells of its sums."""


def hashes_of(records: Iterable[InputRow]) -> bytes:
    texts = (f"{record.time.isoformat()} {record[1:]!r}".encode() for record in records)
    return b"".join(map(_hash_of, texts))


def name_of(hashes: bytes) -> str:
    """The same for the same records, whatever their order, spelling or file."""
    return hashlib.sha256(_sorted(hashes).tobytes()).hexdigest()[:32]


def hashes_of_cells(stored: Iterable[bytes], table: Table | None) -> bytes:
    """Hashes the cells alone, since a corrected export has other counts for the same cells."""
    hashes = []
    for content in stored:
        if table:
            rows = pq.ParquetFile(io.BytesIO(content)).read().drop_columns("view_count")
            cells = map(repr, zip(*rows.to_pydict().values(), strict=True))
            hashes += [_hash_of(cell.encode()) for cell in cells]
        else:
            lines = bz2.decompress(content).splitlines()
            hashes += [_hash_of(line.rsplit(b" ", 2)[0]) for line in lines]
    return b"".join(hashes)


def refuse_repeats(new: Sequence[Part], held: Sequence[Part]) -> None:
    """Two readers can leave the same row, but two files that share most rows are one export."""
    parts = [*held, *new]
    rows = [np.unique(_sorted(part.hashes)) for part in parts]
    sizes = np.array([len(each) for each in rows])
    all_rows = np.concatenate(rows)
    order = np.argsort(all_rows)
    all_rows = all_rows[order]
    owners = np.repeat(np.arange(len(parts)), sizes)[order]
    for position, part in enumerate(new, start=len(held)):
        starts = np.searchsorted(all_rows, rows[position])
        copies = np.searchsorted(all_rows, rows[position], "right") - starts
        places = np.repeat(starts - (np.cumsum(copies) - copies), copies) + np.arange(copies.sum())
        shared = np.bincount(owners[places], minlength=len(parts))
        is_repeated = 2 * shared > np.minimum(sizes, sizes[position])
        for other in (parts[index] for index in np.flatnonzero(is_repeated[:position])):
            if other.name != part.name:
                raise InputError(
                    f"{part.file} repeats most of the rows of {other.file}, or corrects their "
                    "counts. They would then count twice. Remove that file first or, if the rows "
                    "are really other views, pass --allow-overlap."
                )


def _hash_of(text: bytes) -> bytes:
    return hashlib.blake2b(text, digest_size=8).digest()


def _sorted(hashes: bytes) -> NDArray[np.uint64]:
    return np.sort(np.frombuffer(hashes, "<u8"))
