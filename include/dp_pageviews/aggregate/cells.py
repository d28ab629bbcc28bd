"""The census on Spark's workers: each task counts its rows, and each bucket adds up its pieces."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dp_pageviews.aggregate.hours import HourTally, Tally
from dp_pageviews.dataset.titles import keys_of
from dp_pageviews.policy.bounds import TOP
from dp_pageviews.privacy.buckets import Piece, cut, positions_in, unpack
from dp_pageviews.privacy.counting import COUNTS, count_cells, is_one_of, readers_rows, views_of

CELLS = COUNTS.append(pa.field("public_views", pa.int64())).append(pa.field("cells", pa.int64()))
_SIZE = ["country", "views", "all_views"]


@dataclass(frozen=True)
class Counter:
    agent_types: Sequence[str]
    hours: HourTally
    buckets: int
    rows_at_once: int
    title_keys: pa.Table | None = None
    """Set if pages are keyed on titles: the title's `key` for each project and page_id."""

    def views(self, batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[pa.RecordBatch, pa.Table]]:
        for batch in batches:
            rows = readers_rows(batch, self.agent_types)
            if self.title_keys is not None:
                rows = _keyed_on_title(rows, self.title_keys)
            yield rows, views_of(rows)

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[Piece]:
        held, tallies = [], []
        for rows, views in self.views(batches):
            tallies.append(self.hours.of(rows, views))
            held.append(views)
            if sum(map(len, held)) >= self.rows_at_once:
                yield from enumerate(cut(count_cells(held), self.buckets))
                held = []
        if tallies:
            yield from enumerate(cut(count_cells(held), self.buckets))
            yield 0, np.sum(tallies, axis=0)


def _keyed_on_title(rows: pa.RecordBatch, title_keys: pa.Table) -> pa.RecordBatch:
    """A row that has an id and no title takes the title that the dump gives that id."""
    keys = keys_of(rows["title"])
    if "page_id" in rows.schema.names:
        if keys.null_count:
            found = positions_in(title_keys, pa.Table.from_batches([rows]))
            listed = title_keys["key"].take(pa.array(found, mask=found < 0))
            keys = pc.coalesce(keys, listed.combine_chunks())
        rows = rows.drop_columns("page_id")
    return rows.append_column("page_id", keys)


@dataclass(frozen=True)
class Bucket:
    cells: pa.Table
    totals: pa.Table
    tallies: list[Tally]


def merge_bucket(
    pages: Sequence[bytes],
    large_from: int,
    countries: Sequence[str],
    number: int,
    pieces: list[bytes | Tally],
) -> Bucket:
    counts = count_cells([unpack(piece) for piece in pieces if isinstance(piece, bytes)])
    cells = with_public_views(counts, unpack(pages[number]), large_from, countries)
    tallies = [piece for piece in pieces if isinstance(piece, np.ndarray)]
    return Bucket(cells, _totals(cells, large_from), tallies)


def with_public_views(
    counts: pa.Table, pages: pa.Table, named_from: int, countries: Sequence[str]
) -> pa.Table:
    """Every non-empty cell, with its page's public_views, which is null outside the key space.

    Outside the key space, cells that are neither large nor among the top in `countries` matter
    only by their number. They lose their page and share a row, whose `cells` says how many.
    """
    if not len(counts):
        return CELLS.empty_table()
    counts = counts.combine_chunks()
    page = positions_in(pages, counts)
    named = (page >= 0) | (counts["all_views"].to_numpy() >= named_from)
    publishable = np.asarray(is_one_of(counts["country"].chunk(0), countries))
    for size in ("views", "all_views"):
        named[_largest(counts[size].to_numpy() * publishable)] = True
    public = pages["public_views"].take(pa.array(page[named], mask=page[named] < 0))
    own = counts.filter(named).append_column("public_views", public.cast(pa.int64()))
    tail = counts.select(_SIZE).filter(~named).group_by(_SIZE, use_threads=False)
    parts = [
        own.append_column("count_all", pa.repeat(1, len(own))),
        tail.aggregate([([], "count_all")]),
    ]
    cells = pa.concat_tables(parts, promote_options="default").rename_columns(CELLS.names)
    return cells.unify_dictionaries().combine_chunks()


def _largest(sizes: NDArray[np.int64]) -> NDArray[np.intp]:
    return np.argpartition(-sizes, min(TOP, len(sizes)) - 1)[:TOP]


def _totals(cells: pa.Table, large_from: int) -> pa.Table:
    views, all_views, number = (cells[name].to_numpy() for name in ("views", "all_views", "cells"))
    sums = {
        "views": views,
        "all_views": all_views,
        "cells_with_views": views > 0,
        "cells_with_all_views": all_views > 0,
        "large_cells": views >= large_from,
    }
    keys = {"country": cells["country"], "in_key_space": cells["public_views"].is_valid()}
    rows = pa.table(keys | {name: each * number for name, each in sums.items()})
    totals = rows.group_by(list(keys), use_threads=False).aggregate(
        [(name, "sum") for name in sums]
    )
    return totals.rename_columns([name.removesuffix("_sum") for name in totals.column_names])
