"""Recognising rows that are loaded already. A view counted twice costs its reader more privacy."""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from dp_pageviews.errors import InputError
from dp_pageviews.ingest.records import InputRow
from dp_pageviews.storage.locations import Location

# A data file, and its records' hashes.
Hashed = tuple[Location, bytes]


def hashes_of(records: Iterable[InputRow]) -> bytes:
    texts = (f"{record.time.isoformat()} {record[1:]!r}".encode() for record in records)
    return b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)


def name_of(hashes: bytes) -> str:
    """The same for the same records, whatever their order, spelling or file."""
    return hashlib.sha256(_sorted(hashes).tobytes()).hexdigest()[:32]


def refuse_repeats(new: Sequence[Hashed], held: Sequence[Hashed]) -> None:
    """Two readers can leave the same row, but two files that share most rows are one export."""
    for position, (file, hashes) in enumerate(new):
        for other, others in (*held, *new[:position]):
            if name_of(hashes) == name_of(others):
                continue
            one, two = np.unique(_sorted(hashes)), np.unique(_sorted(others))
            if 2 * len(np.intersect1d(one, two, assume_unique=True)) > min(len(one), len(two)):
                raise InputError(
                    f"{file} repeats most of the rows of {other}, which would then count twice. "
                    "Remove that file first or, if the rows are really other views, pass "
                    "--allow-overlap."
                )


def _sorted(hashes: bytes) -> NDArray[np.uint64]:
    return np.sort(np.frombuffer(hashes, "<u8"))
