"""The dashboard's data, made from the published totals alone. docs/dashboard.md has its format."""

import gzip
import math
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.notices import Notice
from dp_pageviews.dataset.published_totals import read_totals
from dp_pageviews.dataset.totals_metadata import TotalsMetadata
from dp_pageviews.policy.totals import PAGE, VISITORS
from dp_pageviews.policy.value import Value
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import Stored
from dp_pageviews.website.datasets.datapackage import IndexEntry
from dp_pageviews.website.lookup.data import MANIFEST, folder_name, lookup_folder

_RECENT = "recent"
_RECENT_DAYS = 30
_ROWS_PER_FILE = 2000


class Day(Value):
    visitors: int | None
    views: int
    """The sum of the rows of `page`."""
    pages: int
    standard_deviations: dict[str, float]
    # Version 1 ends here.
    max_pages: int | None = None


class Block(Value):
    """A month, or the last 30 published days. Other counts get a folder with another name."""

    folder: str
    days: dict[date, Day]
    day_files: int
    """This is 0 for the recent days, which have only their sums."""


class DashboardManifest(Stored):
    format_version: int = 2
    site: str | None
    synthetic: bool
    max_pages: int
    countries: dict[str, str]
    months: tuple[Block, ...]
    recent: Block
    withdrawn: tuple[date, ...]
    # Version 1 ends here.
    has_withdrawn_pages: bool = False
    withdrawn_countries: tuple[str, ...] = ()


@dataclass(frozen=True)
class _DayFile:
    metadata: TotalsMetadata
    counts: pd.Series
    """The counts by table and key, which are joined with a tab."""
    summary: Day


def update_dashboard(
    folder: DatasetFolder[FileMetadata],
    entries: Sequence[IndexEntry],
    latest: TotalsMetadata,
    notices: Sequence[Notice],
) -> None:
    root = lookup_folder(folder)
    earlier = DashboardManifest.load_if_readable(root / MANIFEST)  # A damaged one is made again.
    present = set(files.names(root))
    known = {block.folder: block for block in (*earlier.months, earlier.recent)} if earlier else {}
    countries = dict(earlier.countries) if earlier else {}
    read = cache(lambda day: _read_day(folder, day))

    def block_of(name: str, group: Sequence[IndexEntry]) -> Block:
        wanted = folder_name(name, [entry.sha256 for entry in group])
        block = known.get(wanted)
        if block and wanted in present and all(day.max_pages for day in block.days.values()):
            return block
        days = [day for entry in group if (day := read(str(entry.day)))]
        for day in days:
            countries.update(day.metadata.countries)
        return _write_block(root, name, days)

    by_month = defaultdict(list)
    for entry in entries:
        by_month[str(entry.day)[:7]].append(entry)
    months = []
    for name, group in by_month.items():
        read.cache_clear()  # Only the last month's files are needed twice.
        months.append(block_of(name, group))
    recent = block_of(_RECENT, entries[-_RECENT_DAYS:])
    published = {day for month in months for day in month.days}
    manifest = DashboardManifest(
        site=latest.site,
        synthetic=latest.synthetic,
        max_pages=latest.max_pages,
        countries=dict(sorted(countries.items())),
        months=tuple(months),
        recent=recent,
        withdrawn=tuple(sorted({notice.day for notice in notices if notice.day} - published)),
        has_withdrawn_pages=any(notice.kind == "rows" for notice in notices),
        withdrawn_countries=tuple(sorted({each.country for each in notices if each.country})),
    )
    files.update(root / MANIFEST, manifest.model_dump_json().encode())
    for name in present - {MANIFEST, *(block.folder for block in (*months, recent))}:
        files.delete(root / name)


def _read_day(folder: DatasetFolder[FileMetadata], day: str) -> _DayFile | None:
    """A file that does not match its JSON is left out, until it is restored."""
    totals = read_totals(folder, day)
    if totals is None:
        return None
    metadata = totals.metadata
    rows = totals.rows
    visitors = rows["count"][rows["table"] == VISITORS.name]
    pages = rows["count"][rows["table"] == PAGE.name]
    summary = Day(
        visitors=int(visitors.sum()) if len(visitors) else None,
        views=int(pages.sum()),
        pages=len(pages),
        standard_deviations=metadata.standard_deviations,
        max_pages=metadata.max_pages,
    )
    rows = rows[rows["table"] != VISITORS.name]
    counts = pd.Series(rows["count"].to_numpy(), rows["table"] + "\t" + rows["key"])
    return _DayFile(metadata=metadata, counts=counts, summary=summary)


def _write_block(root: Location, name: str, days: Sequence[_DayFile]) -> Block:
    folder = folder_name(name, [day.metadata.sha256 for day in days])
    counts = pd.DataFrame({n: day.counts for n, day in enumerate(days)}, dtype=float).sort_index()
    keys = counts.index.to_numpy(object)
    tables = pd.Series([key.partition("\t")[0] for key in keys], dtype=object)
    variance = np.zeros(len(keys))
    for number, day in enumerate(days):
        of_rows = tables.map(day.metadata.standard_deviations).to_numpy(float) ** 2
        variance += np.where(counts[number].notna(), of_rows, 0)
    sums = pd.DataFrame({"sum": counts.sum(axis=1), "variance": np.ceil(variance)}, counts.index)
    files.replace(root / f"{folder}/sums.tsv.gz", _compressed(sums))

    day_files = 0 if name == _RECENT else math.ceil(len(keys) / _ROWS_PER_FILE)
    hashes = np.array([zlib.crc32(key.encode()) for key in keys], np.int64)
    for number in range(day_files):
        rows = counts[hashes % day_files == number]
        files.replace(root / f"{folder}/days/{number}.tsv.gz", _compressed(rows))
    summaries = {day.metadata.day: day.summary for day in days}
    return Block(folder=folder, days=summaries, day_files=day_files)


def _compressed(numbers: pd.DataFrame) -> bytes:
    """A line for each row: its key, and then its numbers. A missing number is empty."""
    if numbers.empty:
        return gzip.compress(b"", mtime=0)
    columns = [pa.array(numbers[name], from_pandas=True).cast(pa.int64()) for name in numbers]
    texts = [column.cast(pa.string()).fill_null("") for column in columns]
    lines = pc.binary_join_element_wise(pa.array(numbers.index, pa.string()), *texts, "\t")
    return gzip.compress("\n".join(lines.to_pylist()).encode(), 6, mtime=0)
