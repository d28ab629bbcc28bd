"""A day's private rows, after the checks that need only listings and footers."""

import hashlib
from collections.abc import Hashable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date
from itertools import chain

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.day_listing import DayListing, fingerprint_of
from dp_pageviews.inputs.rows.columns import Field
from dp_pageviews.inputs.rows.parquet import ParquetFile, inspect
from dp_pageviews.inputs.rows.readers import CatalogRows, ParquetFiles, Rows
from dp_pageviews.settings import InputSettings
from dp_pageviews.storage.files import File

_BYTES_PER_ROW = 100
_AT_ONCE = 16  # Requests to an object store, which are slow but need little processor.


@dataclass(frozen=True)
class DayRows:
    rows: Rows
    fingerprint: str


def open_rows(
    listing: DayListing,
    dump: File | None,
    day: date,
    wanted: Sequence[Field],
    limits: InputSettings,
    *,
    may_be_empty: bool,
) -> DayRows:
    parts: list[ParquetFile] = []
    others: list[tuple[File, Hashable]] = []

    def inspected(data: tuple[int, File]) -> tuple[File, bytes]:
        hour, file = data
        tail = file.tail()
        if not listing.catalog_table:
            parts.append(inspect(file, tail, hour, wanted))
        elif file.info.size > _BYTES_PER_ROW * limits.max_repeated_rows:  # Its rows are not known.
            others.append((file, (hour, file.info.size, hashlib.sha256(tail).digest())))
        return file, tail

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        fingerprint = fingerprint_of(
            chain([(dump, dump.tail())] if dump else [], pool.map(inspected, listing.data))
        )
    if listing.catalog_table:
        from dp_pageviews.inputs.discovery.catalog import day_filter

        _refuse_repeats(others)
        rows = CatalogRows(listing.where, listing.catalog_table, day_filter(day), wanted)
        return DayRows(rows, fingerprint)
    parts = sorted(
        (p for p in parts if any(p.row_groups)), key=lambda p: (p.hour, p.file.info.name)
    )
    by_time = {
        id(part): n for n, part in enumerate(sorted(parts, key=lambda p: p.file.info.modified))
    }
    parts = [replace(part, number=by_time[id(part)]) for part in parts]
    empty = sorted({*layout.HOURS} - {part.hour for part in parts})
    if empty and not (may_be_empty or (limits.allow_empty_hours and parts)):
        raise InputError(f"{listing.where} has no rows for {layout.name_hours(empty)}.")
    # Tiny files can be alike by chance, and so can two hours' files whose rows have no times.
    _refuse_repeats(
        (
            part.file,
            (part.digest, any(field.name == "ts" for field in part.fields) or str(part.hour)),
        )
        for part in parts
        if sum(part.row_groups) > limits.max_repeated_rows
    )
    return DayRows(ParquetFiles(listing.where, parts), fingerprint)


def open_files(where: str, data: Sequence[File], wanted: Sequence[Field]) -> ParquetFiles:
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        parts = pool.map(lambda file: inspect(file, file.tail(), 0, wanted), data)
        return ParquetFiles(where, [part for part in parts if any(part.row_groups)])


def _refuse_repeats(contents: Iterable[tuple[File, Hashable]]) -> None:
    seen: dict[Hashable, File] = {}
    for file, content in contents:
        if (first := seen.setdefault(content, file)) is not file:
            raise InputError(
                f"{file} is a copy of {first}, so each of its views would count twice "
                "(input.max_repeated_rows). Remove it."
            )
