"""Wikidata item ids: a table of our shape, or Wikimedia's with wiki_db and weekly snapshots."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.errors import InputError
from dp_pageviews.inputs.discovery.partition_files import classify_files
from dp_pageviews.inputs.rows.columns import ITEM_FIELDS
from dp_pageviews.inputs.rows.footers import open_files
from dp_pageviews.inputs.rows.readers import CatalogRows, Rows
from dp_pageviews.privacy.buckets import Piece, positions_in, without_dictionaries
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files

_SNAPSHOT = re.compile(r"snapshot=(\d{4}-\d\d-\d\d)")
_ROWS_AT_ONCE = 1_000_000
_ITEMS = pa.schema({"page": pa.int64(), "item_id": pa.string()})
# Wikis whose database is not named after their domain, and chapters that look like other sites.
_DATABASES = {
    "affcom.wikimedia": "chapcomwiki",
    "api.wikimedia": "apiportalwiki",
    "be-tarask.wikipedia": "be_x_oldwiki",
    "ee.wikimedia": "etwikimedia",
    "labtestwikitech.wikimedia": "labtestwiki",
    "test-commons.wikimedia": "testcommonswiki",
    "test.wikidata": "testwikidatawiki",
    "wikisource": "sourceswiki",
    "wikitech.wikimedia": "labswiki",
}
_CHAPTERS = re.compile(r"..|mai|nyc|pa_us|punjabi|romd")


def database_of(project: str) -> str:
    """`en.wikipedia` is `enwiki`, `en.wikibooks` is `enwikibooks`, `wikidata` is `wikidatawiki`."""
    site, _, family = project.replace("-", "_").rpartition(".")
    if family == "wikipedia" or (family == "wikimedia" and not _CHAPTERS.fullmatch(site)):
        family = "wiki"
    return _DATABASES.get(project, site + family if site else f"{family}wiki")


def open_items(settings: Settings, day: date) -> Rows | None:
    if settings.tables.page_items:
        return _in_catalog(settings.tables.page_items, day)
    root = settings.paths.page_items
    names = files.names(root)
    snapshots = _by_preference((found[1] for n in names if (found := _SNAPSHOT.fullmatch(n))), day)
    marked = unmarked = None
    for folder in (root / f"snapshot={snapshot}" for snapshot in snapshots):
        contents = classify_files(folder, files.walk(folder))
        if contents.data and not contents.unfinished:
            if contents.is_marked:
                marked = contents
                break
            unmarked = unmarked or (None if contents.staged else contents)
    # Where no snapshot has a marker, none is expected.
    contents = (
        marked
        or unmarked
        or classify_files(root, (e for e in files.walk(root) if not _SNAPSHOT.match(e.name)))
    )
    if problems := [
        *contents.refused,
        *(f"{f} is still being written." for f in contents.unfinished),
    ]:
        raise InputError(problems[0])
    rows = open_files(str(root), contents.data, ITEM_FIELDS)
    return rows if rows.parts else None


def match_items(pages: pa.Table, where: str, batches: Iterable[pa.RecordBatch]) -> Iterator[Piece]:
    """Runs on a worker, and returns the items of `pages`, each with its page's number."""
    databases = pages["project"].combine_chunks().dictionary_encode()
    names = pa.array(map(database_of, databases.dictionary.to_pylist()), pa.string())
    by_column = {
        "project": pages,
        "wiki_db": pages.set_column(0, "project", names.take(databases.indices)),
    }
    held: dict[str, list[pa.Table]] = defaultdict(list)

    def matches(column: str) -> Piece:
        rows = pa.concat_tables(held.pop(column))
        page = positions_in(by_column[column], rows)
        items = pa.table(
            [page[page >= 0], without_dictionaries(rows.filter(page >= 0))["item_id"]],
            schema=_ITEMS,
        )
        return 0, items.filter(pc.match_substring_regex(items["item_id"], r"^Q\d+$"))

    for rows in batches:
        column = next((name for name in by_column if name in rows.schema.names), None)
        if column is None:
            raise InputError(f"{where} has no column project or wiki_db.")
        held[column].append(
            pa.table({"project": rows[column], **{n: rows[n] for n in ("page_id", "item_id")}})
        )
        if sum(map(len, held[column])) >= _ROWS_AT_ONCE:
            yield matches(column)
    yield from map(matches, list(held))


def with_items(pages: pa.Table, matches: Iterable[pa.Table]) -> pa.Table:
    least = (
        pa.concat_tables([_ITEMS.empty_table(), *matches])
        .group_by("page")
        .aggregate([("item_id", "min")])
    )
    item_ids = least["item_id_min"].take(
        pc.index_in(np.arange(len(pages)), least["page"].combine_chunks())
    )
    return pages.append_column("item_id", item_ids.fill_null(""))


def _by_preference(snapshots: Iterable[str], day: date) -> list[str]:
    """Orders them from the latest up to the day backwards, then from the earliest after it."""
    ordered = sorted(snapshots)
    return [s for s in ordered[::-1] if s <= str(day)] + [s for s in ordered if s > str(day)]


def _in_catalog(table: str, day: date) -> Rows:
    from dp_pageviews.inputs.discovery import catalog

    details = catalog.describe(table)
    condition = "true"
    if "snapshot" in details:
        if catalog.lists_partitions(details):
            snapshots = {partition["snapshot"] for partition in catalog.partitions(table)}
        else:
            snapshots = {
                str(row[0])
                for row in catalog.query_catalog(table, f"SELECT DISTINCT snapshot FROM {table}")
            }
        dated = _by_preference(filter(re.compile(r"\d{4}-\d\d-\d\d").fullmatch, snapshots), day)
        condition = f"snapshot = '{dated[0]}'" if dated else "false"
    return CatalogRows(table, table, condition, ITEM_FIELDS)
