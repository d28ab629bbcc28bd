"""The public counts: the dump's pages that reach a threshold, with their titles and item ids."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dp_pageviews.errors import InputError, NoPageKeyError
from dp_pageviews.inputs.rows.readers import Rows
from dp_pageviews.policy.keys import PAGE, UNKNOWN_TITLE
from dp_pageviews.privacy.buckets import (
    Piece,
    hash_partition,
    positions_in,
    shuffle,
    unpack,
    without_dictionaries,
)
from dp_pageviews.settings import InputSettings, Settings
from dp_pageviews.sources.wikimedia.dump import bzip2
from dp_pageviews.sources.wikimedia.dump.lines import LINES, parse, title_from_dump
from dp_pageviews.sources.wikimedia.dump.text import Compression, Split, line_too_long, splits_of
from dp_pageviews.sources.wikimedia.items import match_items, with_items
from dp_pageviews.spark.failures import on_a_worker
from dp_pageviews.spark.files import naming_damaged_files
from dp_pageviews.spark.sizing import Sizing
from dp_pageviews.storage.files import File

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)

_STRAY_LINES = 5  # Tolerated in a dump of any size.
_LINES_AT_ONCE = 1_000_000
_BYTES_PER_LINE = {"bzip2": 8, "stream": 12, "plain": 60}


@dataclass(frozen=True)
class PublicCounts:
    pages: pa.Table
    """project, page_id, public_views, title and item_id. By title, page_id is the title's key."""
    skipped_lines: int


@dataclass
class _Report:
    """What one split found, beside its lines."""

    tally: Counter[str] = field(default_factory=Counter)
    parts: list[bzip2.Part] = field(default_factory=list)


def lines_in(dump: File, compression: Compression) -> int:
    """Roughly."""
    return dump.info.size // _BYTES_PER_LINE[compression]


def read_pages(
    spark: "SparkSession",
    settings: Settings,
    dump: File,
    compression: Compression,
    items: Rows | None,
    least_views: int,
    *,
    by_title: bool = False,
) -> PublicCounts:
    limits = settings.input
    sizing = Sizing(spark, settings)
    lines = lines_in(dump, compression)
    splits = splits_of(dump, compression, sizing.tasks(4 * lines))
    buckets = sizing.tasks(2 * lines)
    read = partial(_read_split, limits.max_line_length, by_title, buckets)
    pieces = spark.sparkContext.parallelize(splits, len(splits)).flatMap(read)
    merged = shuffle(pieces, buckets, partial(_merge, least_views, limits.max_pages)).collect()

    reports = [report for _, found in merged for report in found]
    tally = sum((report.tally for report in reports), Counter[str]())
    parts = (part for report in reports for part in report.parts)
    if compression == "bzip2" and not bzip2.is_complete(parts, dump.info.size):
        raise InputError(f"{dump} is damaged. Fetch it again.")
    _check(dump, tally, least_views, limits, "a title" if by_title else "an id")
    pages = pa.concat_tables(table for table, _ in merged).combine_chunks()
    pages = pages if by_title else pages.drop_columns("listed_id")
    return PublicCounts(with_items(pages, _item_matches(spark, sizing, items, pages)), tally["bad"])


def _item_matches(
    spark: "SparkSession", sizing: Sizing, items: Rows | None, pages: pa.Table
) -> list[pa.Table]:
    if items is None:
        return []
    with naming_damaged_files(items.where):
        match = partial(match_items, pages.select(PAGE), items.where)
        return items.scan(spark, sizing.tasks(items.rows), match).values().collect()


def _read_split(max_length: int, by_title: bool, buckets: int, split: Split) -> Iterator[Piece]:
    report = _Report()
    held = []
    with on_a_worker():
        for text in split.lines(max_length, report.parts):
            held.append(parse(text, max_length, report.tally, by_title=by_title))
            if sum(map(len, held)) >= _LINES_AT_ONCE:
                yield from enumerate(hash_partition(pa.concat_tables(held), buckets))
                held = []
    if held:
        yield from enumerate(hash_partition(pa.concat_tables(held), buckets))
    yield 0, report


def _merge(
    least_views: int, most_pages: int, bucket: int, pieces: list[bytes | _Report]
) -> tuple[pa.Table, list[_Report]]:
    """One id spans several lines: sum them, and take its most viewed title."""
    parts = [unpack(piece) for piece in pieces if isinstance(piece, bytes)]
    lines = pa.concat_tables(parts or [LINES.empty_table()])
    lines = lines.filter(_may_reach(lines, least_views)).unify_dictionaries()
    totals = lines.group_by(PAGE, use_threads=False).aggregate([("views", "sum")])
    large = without_dictionaries(totals.filter(pc.greater_equal(totals["views_sum"], least_views)))
    reports = [piece for piece in pieces if isinstance(piece, _Report)]
    reports.append(_Report(Counter(pages=len(large))))
    if len(large) > most_pages:  # The driver refuses the dump anyway.
        large = large.schema.empty_table()

    page = positions_in(large, lines)
    of_large = lines.drop_columns(PAGE).append_column("page", [page]).filter(page >= 0)
    by_title = of_large.group_by(["page", "title"], use_threads=False).aggregate([("views", "sum")])
    unknown = pc.equal(by_title["title"], UNKNOWN_TITLE.encode())
    order = [("unknown", "ascending"), ("views_sum", "descending"), ("title", "ascending")]
    ranked = by_title.append_column("unknown", unknown).sort_by(order)
    best = (
        ranked.group_by("page", use_threads=False).aggregate([("title", "first")]).sort_by("page")
    )
    listed = of_large.select(["page"]).append_column(
        "listed_id", of_large["listed_id"].cast(pa.int64())
    )
    ids = listed.group_by("page", use_threads=False).aggregate([("listed_id", "min_max")])
    least, most = ids.sort_by("page")["listed_id_min_max"].flatten()
    pages = {
        **{name: large[name] for name in PAGE},
        "public_views": large["views_sum"],
        "title": pa.array(map(title_from_dump, best["title_first"].to_pylist()), pa.string()),
        "listed_id": pc.if_else(pc.equal(least, most), least, None),
    }
    return pa.table(pages), reports


def _may_reach(lines: pa.Table, least_views: int) -> NDArray[np.bool_]:
    """Pages that share a slot are summed together: that is quick, and misses no large page."""
    slot = lines["page_id"].to_numpy() % (2 * len(lines) + 1)
    return np.asarray(np.bincount(slot, lines["views"].to_numpy())[slot] >= least_views)


def _check(
    dump: File, tally: Counter[str], least_views: int, limits: InputSettings, key: str
) -> None:
    if tally["long"]:
        raise line_too_long(dump.location, limits.max_line_length)
    if tally["negative"]:
        raise InputError(f"{dump} holds negative counts.")
    bad = tally["bad"]
    total = tally["lines"]
    pages = tally["pages"]
    if bad == total or bad > max(_STRAY_LINES, limits.max_bad_line_share * total):
        raise InputError(
            f"{bad:,} of the {total:,} lines of {dump} are not in the dump's format "
            "(input.max_bad_line_share)."
        )
    if bad:
        log.warning("Skipped %d of the %d lines of %s: not in the dump's format.", bad, total, dump)
    if not pages:
        raise NoPageKeyError(f"{dump} has no page with {key} and at least {least_views} views.")
    if pages > limits.max_pages:
        raise InputError(
            f"{dump} has {pages:,} pages with at least {least_views} views, and the limit is "
            f"{limits.max_pages:,} (input.max_pages)."
        )
