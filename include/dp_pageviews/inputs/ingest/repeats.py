"""Recognising rows that are loaded already. A view counted twice costs its reader more privacy."""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dp_pageviews.errors import InputError
from dp_pageviews.inputs.ingest.records import Record

# A data file, and the file with its records' hashes.
Hashed = tuple[Path, Path]


def append_hashes(path: Path, records: Iterable[Record]) -> None:
    texts = (f"{record.time.isoformat()} {record[1:]!r}".encode() for record in records)
    with path.open("ab") as file:
        file.writelines(hashlib.blake2b(text, digest_size=8).digest() for text in texts)


def digest(path: Path) -> str:
    """The same for the same records, whatever their order, spelling or file."""
    return hashlib.sha256(_sorted(path).tobytes()).hexdigest()[:32]


def refuse_overlap(new: Sequence[Hashed], held: Sequence[Hashed]) -> None:
    """Two readers can leave the same row, but two files that share most rows are one export."""
    for position, (file, hashes) in enumerate(new):
        for other, others in (*held, *new[:position]):
            if not others.exists() or digest(hashes) == digest(others):
                continue
            one, two = np.unique(_sorted(hashes)), np.unique(_sorted(others))
            if 2 * len(np.intersect1d(one, two, assume_unique=True)) > min(len(one), len(two)):
                raise InputError(
                    f"{file} repeats most of the rows of {other}, which would then count twice. "
                    "Remove that file first or, if the rows are really other views, pass "
                    "--allow-overlap."
                )


def _sorted(path: Path) -> NDArray[np.uint64]:
    return np.sort(np.fromfile(path, "<u8"))
