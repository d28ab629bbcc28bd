"""A day's private rows, after the checks that need only listings and footers."""

import hashlib
from collections.abc import Hashable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date
from itertools import chain

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.day_listing import DayListing, Fingerprint, fingerprint_of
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
    fingerprint: Fingerprint


def open_rows(
    listing: DayListing, dump: File, day: date, wanted: Sequence[Field], limits: InputSettings
) -> DayRows:
    """Raises InputError if an hour has no rows, or if a file is a copy of another."""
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
        tails = chain([(dump, dump.tail())], pool.map(inspected, listing.data))
        fingerprint = fingerprint_of(tails)
    if not listing.catalog_table:
        return DayRows(_checked_files(listing.where, parts, limits), fingerprint)
    from dp_pageviews.inputs.discovery.catalog import day_filter

    _refuse_repeats(others)
    rows = CatalogRows(listing.where, listing.catalog_table, day_filter(day), wanted)
    return DayRows(rows, fingerprint)


def _checked_files(where: str, found: Sequence[ParquetFile], limits: InputSettings) -> ParquetFiles:
    """Returns the files that have rows. Each is numbered by the time when it was written."""
    parts = [part for part in found if any(part.row_groups)]
    parts.sort(key=lambda part: (part.file.info.modified, part.hour, part.file.info.name))
    parts = [replace(part, number=number) for number, part in enumerate(parts)]
    parts.sort(key=lambda part: (part.hour, part.file.info.name))
    empty = sorted({*layout.HOURS} - {part.hour for part in parts})
    if empty and not (limits.allow_empty_hours and parts):
        raise InputError(f"{where} has no rows for {layout.name_hours(empty)}.")
    contents = []
    for part in parts:
        # Tiny files can be alike by chance, and so can two hours' files whose rows have no times.
        if sum(part.row_groups) > limits.max_repeated_rows:
            has_times = any(field.name == "ts" for field in part.fields)
            contents.append((part.file, (part.digest, None if has_times else part.hour)))
    _refuse_repeats(contents)
    return ParquetFiles(where, parts)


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
