"""Browsing as the private tables record it, with all that a real log holds besides."""

from datetime import datetime

import numpy as np
import pyarrow as pa

from dp_pageviews.inputs import writers
from dp_pageviews.policy.countries import country_names
from dp_pageviews.policy.eras import PAGE_IDS_FROM, Table
from dp_pageviews.simulation import maps
from dp_pageviews.simulation.browsing import Browsing, first_distinct_pages
from dp_pageviews.simulation.geography import COUNTRIES
from dp_pageviews.simulation.world import Array, World

# Rows that must not be counted, and how many there are for each reader's view.
_READER, _SPIDER, _AUTOMATED, _REDIRECT, _NO_ID = range(5)
_OTHER_ROWS = {_SPIDER: 0.06, _AUTOMATED: 0.04, _REDIRECT: 0.03, _NO_ID: 0.015}
_AGENTS = pa.array(["user", "spider", "automated", "user", "user"])
_CODES = pa.array(COUNTRIES)
_NAMES = pa.array([country_names().get(code, "Unknown") for code in COUNTRIES])


def log_table(
    world: World, browsing: Browsing, table: Table, hour: datetime, k: int, rng: np.random.Generator
) -> pa.Table:
    views = len(browsing.page)
    kind = np.repeat(
        [_READER, *_OTHER_ROWS], [views, *(int(views * s) for s in _OTHER_ROWS.values())]
    )
    others = world.draw_pages(rng, len(kind) - views)
    page = np.concatenate([browsing.page, others])
    country = np.concatenate([browsing.country, world.draw_countries(rng, others)])

    if table == "pageview_hourly":
        keys, counts = np.unique(
            (page << 16 | country.astype(int) << 8 | kind)[kind != _REDIRECT], return_counts=True
        )
        rows = _common_columns(world, keys >> 16, keys >> 8 & 255, keys & 255)
        sums = writers.hourly_table(pa.table({**rows, "view_count": counts}))
        if hour.date() < PAGE_IDS_FROM:
            return sums.filter(sums["page_id"].is_valid()).drop_columns("page_id")
        return sums

    # Bots keep no cookies, so all their views are flagged. An unflagged view says so in three ways.
    flagged = np.append(
        first_distinct_pages(browsing.device, browsing.page, k), np.ones(len(others), bool)
    )
    flag = np.where(flagged, 0, 1 + np.searchsorted([0.94, 0.95], rng.random(len(kind))))
    order = rng.permutation(len(kind))
    seconds = np.arange(len(kind)) * 3600 // len(kind) + int(hour.timestamp())
    rows = _common_columns(world, page[order], country[order], kind[order])
    rows["is_pageview"] = pa.array(kind[order] != _REDIRECT)
    rows["ts"] = pa.array(seconds * 1_000_000, pa.timestamp("us", "UTC"))
    return writers.actor_of_maps(
        pa.table(rows),
        maps.pageview_info(rows["project"], rows["page_title"]),
        maps.geocoded_data(country[order], rng),
        maps.x_analytics_map(flag[order], rng),
    )


def _common_columns(world: World, page: Array, country: Array, kind: Array) -> dict[str, pa.Array]:
    return {
        "project": world.projects(page),
        "page_id": pa.array(world.page_id[page].astype(np.int64), mask=kind == _NO_ID),
        "page_title": world.titles(page),
        "country_code": _CODES.take(country),
        "country": _NAMES.take(country),
        "agent_type": _AGENTS.take(kind),
    }
