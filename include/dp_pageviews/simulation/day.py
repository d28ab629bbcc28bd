"""Writing a synthetic day, a bounded chunk at a time."""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, time

import numpy as np
import pyarrow.parquet as pq

from dp_pageviews.errors import UsageError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.completeness import list_day, spark_if_needed
from dp_pageviews.plan import known_era
from dp_pageviews.policy.eras import Table
from dp_pageviews.settings import Settings
from dp_pageviews.simulation.browsing import browse, news_of
from dp_pageviews.simulation.logs import log_table
from dp_pageviews.simulation.public import dump_part, item_table
from dp_pageviews.simulation.world import World
from dp_pageviews.storage import files

_VIEWS_PER_FILE = 1_000_000
_PAGES_PER_DUMP_PART = 200_000
_MOST_THREADS = 4
_ITEMS_FILE = "synthetic.parquet"


def simulate_day(
    settings: Settings,
    day: date,
    scale: float,
    seed: int = 0,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> int:
    """Writes a day of synthetic input. Returns the number of rows in the private table.

    Raises UsageError if the home cannot take synthetic input for that day.
    """
    table = known_era(day).table
    layout.refuse_to_write_table(settings, table)
    with spark_if_needed(settings, table, "pageview_complete", "page_items"):
        return _write_day(settings, table, day, World(scale, seed), seed, on_progress)


def _write_day(
    settings: Settings,
    table: Table,
    day: date,
    world: World,
    seed: int,
    on_progress: Callable[[int, int], None],
) -> int:
    _clear_day(settings, table, day)
    news = news_of(world, np.random.default_rng([seed, day.toordinal()]))
    totals = np.zeros(world.size, np.int64)
    lock = threading.Lock()

    def write_file(file: tuple[int, int, int]) -> int:
        hour, part, views = file
        rng = np.random.default_rng([seed, day.toordinal(), 1, hour, part])
        browsing = browse(world, news, rng, views)
        with lock:
            np.add.at(totals, browsing.page, 1)
        start = datetime.combine(day, time(hour), UTC)
        k = settings.eras.current.max_pages_on(day)
        rows = log_table(world, browsing, table, start, k, rng)
        folder = layout.hour_folder(settings, table, day, hour)
        with files.writing(folder / f"part-{part:05}.parquet") as stream:
            pq.write_table(rows, stream, write_statistics=False, store_schema=False)
        return int(rows.num_rows)

    def compress_pages(first: int) -> bytes:
        pages = np.arange(first, min(first + _PAGES_PER_DUMP_PART, world.size))
        rng = np.random.default_rng([seed, day.toordinal(), 2, first])
        return dump_part(world, pages, totals[pages], rng)

    parts = _files(world.daily_views)
    dump_parts = range(0, world.size, _PAGES_PER_DUMP_PART)
    steps = len(parts) + len(dump_parts)
    rows = 0
    pool = ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1))
    try:
        for done, written in enumerate(pool.map(write_file, parts), start=1):
            rows += written
            on_progress(done, steps)
        with files.writing(layout.dump_path(settings, day)) as stream:
            for done, part in enumerate(pool.map(compress_pages, dump_parts), start=len(parts) + 1):
                stream.write(part)
                on_progress(done, steps)
    finally:
        pool.shutdown(cancel_futures=True)
    _write_items(settings, world)
    for hour in layout.HOURS:
        files.replace(layout.hour_folder(settings, table, day, hour) / layout.SUCCESS, b"")
    return rows


def _files(daily_views: int) -> list[tuple[int, int, int]]:
    """The hour, number and views of each file. Traffic peaks in the UTC afternoon."""
    planned = []
    for hour in layout.HOURS:
        views = daily_views / 24 * (1 + 0.25 * math.cos((hour - 16) * math.pi / 12))
        parts = math.ceil(views / _VIEWS_PER_FILE)
        planned += [(hour, part, math.ceil(views / parts)) for part in range(parts)]
    return planned


def _clear_day(settings: Settings, table: Table, day: date) -> None:
    folder = layout.day_folder(settings, table, day)
    dump = layout.dump_path(settings, day)
    listing = list_day(settings, table, day)
    if not listing.is_synthetic and (
        listing.hours or listing.refused or layout.find_dump(settings, day)
    ):
        raise UsageError(
            f"{day} already has input that is not synthetic. Simulate in another home."
        )
    files.delete(dump)
    for hour in layout.HOURS:
        files.delete(layout.hour_folder(settings, table, day, hour))
    files.replace(folder / layout.SYNTHETIC, b"")


def _write_items(settings: Settings, world: World) -> None:
    """Never beside real item ids, which these would contradict."""
    folder = settings.paths.page_items
    names = {name for name in files.names(folder) if name[0] not in "_."}
    if names <= {_ITEMS_FILE} and not settings.tables.page_items:
        with files.writing(folder / _ITEMS_FILE) as stream:
            pq.write_table(item_table(world), stream)
