"""Homes that read a table of events, and what their source makes of it."""

import csv
from collections import Counter
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import tomlkit

from dp_pageviews.plan import plan_for
from dp_pageviews.sources import source_of
from tests.support.homes import DAY, home_with, wikimedia_file

NEXT_DAY = DAY + timedelta(days=1)
MIDNIGHT = datetime(DAY.year, DAY.month, DAY.day, tzinfo=UTC)
PAGES = ["/", "/a/", "/b/", "/c/", "/café/"]
EVENTS = {
    "path": "events/dt={day}",
    "visitor": "id",
    "visitor_is": "a cookie",
    "time": "at",
    "page": "url",
    "country": "country",
}
_SCHEMA = pa.schema(
    {"id": pa.string(), "at": pa.timestamp("us", "UTC"), "url": pa.string(), "country": pa.string()}
)


def events_home(folder, toml="", site="", pages=PAGES, spark="", **events):
    """A key of [events] that is None is left out."""
    folder.mkdir(parents=True, exist_ok=True)
    if pages:
        (folder / "pages.txt").write_text("\n".join(pages))
    given = {key: value for key, value in (EVENTS | events).items() if value is not None}
    of_site = f"[site]\nname = 'example.org'\npages = 'pages.txt'\n{site}\n"
    return home_with(folder, f"{toml}\n{of_site}{tomlkit.dumps({'events': given})}", spark)


def event(visitor="ana", url="/a/", second=43_200, country="US"):
    at = None if second is None else MIDNIGHT + timedelta(seconds=second)
    return {"id": visitor, "at": at, "url": url, "country": country}


def table_of(rows):
    return rows if isinstance(rows, pa.Table) else pa.Table.from_pylist(rows, _SCHEMA)


def partition(folder, day=DAY):
    place = folder / f"events/dt={day}"
    place.mkdir(parents=True, exist_ok=True)
    (place / "_SUCCESS").touch()
    return place


def write_events(folder, rows, late=()):
    for day, each in ((DAY, rows), (NEXT_DAY, late or table_of(rows).slice(0, 0))):
        pq.write_table(table_of(each), partition(folder, day) / "part-0.parquet")


def bounded(settings, day=DAY):
    """Returns the counted views by title and country, and the reasons for dropped rows."""
    source = source_of(settings)
    pages = source.read_pages()
    titles = dict(zip(pages.ids, pages.titles, strict=True))
    with source.open_day(plan_for(settings, day)) as opened:
        tables = [table for part in opened.with_numbered_views(list) for table in part]
    views = [view for table in tables for view in table.to_pylist() if view["flag"]]
    counts = Counter((titles[view["page_id"]], view["country"]) for view in views)
    return counts, +Counter(opened.dropped)


def real_visits():
    """Returns each visitor's paths, and all paths, of the Anonymous Microsoft Web Data."""
    paths = {}
    visits = []
    for kind, *fields in csv.reader(wikimedia_file("data/anonymous-msweb.data").open()):
        if kind == "A":
            paths[fields[0]] = fields[3]
        elif kind == "C":
            visits.append([])
        elif kind == "V":
            visits[-1].append(paths[fields[0]])
    return visits, sorted(set(paths.values()))
