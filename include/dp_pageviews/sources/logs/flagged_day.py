"""Flagging one day's views, and storing them without addresses, user agents or times.

The stored day is still private. Each view keeps its place among its visitor's pages, so the only
visitor from a country can be followed from page to page.
"""

import hashlib
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from dp_pageviews.inputs import layout, writers
from dp_pageviews.privacy.visitors import (
    MOST_PAGE_NUMBER,
    Views,
    flags_by_client_filter,
    flags_by_visitor,
    page_numbers,
)
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.logs.loaded_day import FOOTER_KEY, LoadedDay, loaded_file
from dp_pageviews.sources.site.columns import COUNTRIES
from dp_pageviews.sources.site.page_list import PageList
from dp_pageviews.storage import files

_ROWS_PER_GROUP = 500_000


@dataclass(frozen=True)
class FlaggedDay:
    day: date
    about: LoadedDay
    pages: PageList
    rows: NDArray[np.int64]
    """Each view's page, country, page number and flag, packed into one number, in sorted order."""


def flag_day(
    site: SiteSettings, pages: PageList, day: date, groups: list[Views], k: int
) -> FlaggedDay:
    """It empties `groups`, to free their memory."""
    shape = _shape(pages)
    parts = [np.zeros(0, np.int64)]  # A day may have no view.
    while groups:
        views = groups.pop()
        numbers = page_numbers(views)
        flags = flags_by_client_filter(views) if site.flag_header else flags_by_visitor(numbers, k)
        columns = (views["page"], views["country"], np.minimum(numbers, MOST_PAGE_NUMBER), flags)
        parts.append(np.ravel_multi_index(columns, shape))
    rows = np.concatenate(parts)
    rows.sort()
    digest = hashlib.sha256()
    for start in range(0, len(rows), _ROWS_PER_GROUP):
        page, *others = np.unravel_index(rows[start : start + _ROWS_PER_GROUP], shape)
        digest.update(np.array([np.take(pages.ids, page), *others]).tobytes())
    about = LoadedDay(site=site.name, unit=site.unit, max_pages=k, digest=digest.hexdigest())
    return FlaggedDay(day, about, pages, rows)


def store(settings: Settings, site: SiteSettings, flagged: FlaggedDay) -> None:
    file = loaded_file(settings, flagged.day)
    rows = flagged.rows
    files.restrict(settings.paths.pageview_actor, file.parent)
    if site.synthetic:
        files.replace(file.parent.parent / layout.SYNTHETIC, b"")
    schema = _table(flagged, rows[:1]).schema
    with (
        files.writing(file) as stream,
        pq.ParquetWriter(stream, schema, store_schema=False, write_page_checksum=True) as writer,
    ):
        for start in range(0, max(1, len(rows)), _ROWS_PER_GROUP):  # Arrow needs one row group.
            writer.write_table(_table(flagged, rows[start : start + _ROWS_PER_GROUP]))
        writer.add_key_value_metadata({FOOTER_KEY: flagged.about.to_bytes()})
    files.restrict(settings.paths.pageview_actor, file.parent)


def _shape(pages: PageList) -> tuple[int, ...]:
    return len(pages.ids), len(COUNTRIES), MOST_PAGE_NUMBER + 1, 2


def _table(flagged: FlaggedDay, rows: NDArray[np.int64]) -> pa.Table:
    """pageview_actor's columns, without times. `tune` reads the page numbers."""
    page, country, number, flag = np.unravel_index(rows, _shape(flagged.pages))

    def texts(values: list[str], positions: NDArray[np.int64]) -> pa.Array:
        return pa.DictionaryArray.from_arrays(positions.astype(np.int32), values)

    same = np.zeros_like(page)
    info = {
        "project": texts([flagged.about.site], same),
        "page_title": texts(flagged.pages.titles, page),
    }
    return pa.table(
        {
            "is_pageview": np.ones(len(rows), bool),
            "agent_type": texts(["user"], same),
            "page_id": np.take(flagged.pages.ids, page),
            "pageview_info": writers.string_map(info),
            "geocoded_data": writers.string_map({"country_code": texts(COUNTRIES, country)}),
            "x_analytics_map": writers.string_map({"include_pv": texts(["0", "1"], flag)}),
            "page_number": number.astype(np.int8),
        }
    )
