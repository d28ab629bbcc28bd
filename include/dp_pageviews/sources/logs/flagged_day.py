"""Flagging one day's views, and storing them without addresses, user agents or times.

The stored day is still private. Each view keeps its place among its visitor's pages, so the only
visitor from a country can be followed from page to page.
"""

import hashlib
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from dp_pageviews.inputs import layout, writers
from dp_pageviews.policy.keys import UNKNOWN_TITLE
from dp_pageviews.privacy.visitors import (
    Views,
    flags_by_client_filter,
    flags_by_visitor,
    number_views,
    order_of,
)
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.logs.loaded_day import FOOTER_KEY, OF_FIRST_VIEWS, LoadedDay, loaded_file
from dp_pageviews.sources.logs.views import ViewCollector
from dp_pageviews.sources.site.columns import COUNTRIES
from dp_pageviews.sources.site.numbered_views import NUMBERED, Keys, without_visitors
from dp_pageviews.sources.site.page_list import PageList
from dp_pageviews.storage import files

_ROWS_PER_GROUP = 500_000


@dataclass(frozen=True)
class FlaggedDay:
    day: date
    about: LoadedDay
    pages: PageList
    keys: Keys
    rows: Views
    """In the order of their own values, which says nothing about their visitors."""


def flag_day(
    site: SiteSettings, source: ViewCollector, day: date, groups: list[Views], k: int
) -> FlaggedDay:
    """It empties `groups`, to free their memory."""
    parts = [np.zeros(0, NUMBERED)]  # A day may have no view.
    while groups:
        views = groups.pop()
        found = number_views(views)
        flags = (
            flags_by_client_filter(views)
            if site.flag_header
            else flags_by_visitor(found.numbers, k)
        )
        parts.append(without_visitors(views, found, flags))
    rows = np.concatenate(parts)
    rows = rows.take(order_of(rows, list(NUMBERED.names or ())))
    keys = Keys(np.array(source.pages.ids), source.referrers.names)
    digest = hashlib.sha256(repr(keys.referrers).encode())
    for start in range(0, len(rows), _ROWS_PER_GROUP):
        some = rows[start : start + _ROWS_PER_GROUP]
        digest.update(np.take(keys.page_ids, some["page"], mode="clip").tobytes())
        for name in (NUMBERED.names or ())[1:]:
            digest.update(some[name].tobytes())
    about = LoadedDay(site=site.name, unit=site.unit, max_pages=k, digest=digest.hexdigest())
    return FlaggedDay(day, about, source.pages, keys, rows)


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


def _table(flagged: FlaggedDay, rows: Views) -> pa.Table:
    """pageview_actor's columns, without times, and those that the totals and `tune` read."""
    views = flagged.keys.table_of(rows).combine_chunks()

    def texts(values: list[str], positions: NDArray[Any]) -> pa.Array:
        return pa.DictionaryArray.from_arrays(positions.astype(np.int32), values)

    same = np.zeros(len(rows))
    titles = [*flagged.pages.titles, UNKNOWN_TITLE]
    info = {
        "project": texts([flagged.about.site], same),
        "page_title": texts(titles, np.minimum(rows["page"], len(titles) - 1)),
    }
    return pa.table(
        {
            "is_pageview": np.ones(len(rows), bool),
            "agent_type": texts(["user"], same),
            "page_id": views["page_id"],
            "pageview_info": writers.string_map(info),
            "geocoded_data": writers.string_map(
                {"country_code": texts(COUNTRIES, rows["country"])}
            ),
            "x_analytics_map": writers.string_map({"include_pv": texts(["0", "1"], rows["flag"])}),
            "page_number": views["number"],
            **{name: views[name] for name in OF_FIRST_VIEWS},
        }
    )
