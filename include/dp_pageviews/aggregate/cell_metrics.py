"""What the input checks and the metrics need of the counts. Runs on Spark's workers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dp_pageviews.aggregate.hourly_totals import HourCounter, HourlyTotals
from dp_pageviews.aggregate.repeated_rows import RowsByFile, added_up, rows_by_file
from dp_pageviews.policy.bounds import TOP
from dp_pageviews.privacy.buckets import pack
from dp_pageviews.privacy.counting import COUNTS, is_one_of

CELLS = COUNTS.append(pa.field("public_views", pa.int64())).append(pa.field("cells", pa.int64()))
_SIZE = ["country", "views", "all_views"]


@dataclass(frozen=True)
class BucketMetrics:
    cells: bytes
    """Packed."""
    totals: pa.Table
    hours: list[HourlyTotals]
    files: RowsByFile


@dataclass(frozen=True)
class MetricsObserver:
    hours: HourCounter
    large_from: int
    countries: Sequence[str]
    sample_limit: int

    def of_rows(self, rows: pa.RecordBatch, views: pa.Table) -> tuple[HourlyTotals, RowsByFile]:
        return self.hours.of(rows, views), rows_by_file(rows, self.sample_limit)

    def of_bucket(
        self,
        counts: pa.Table,
        public_views: pa.ChunkedArray,
        of_rows: list[tuple[HourlyTotals, RowsByFile]],
    ) -> BucketMetrics:
        cells = with_public_views(counts, public_views, self.large_from, self.countries)
        hours = [np.sum([totals for totals, _ in of_rows], axis=0)] if of_rows else []
        return BucketMetrics(
            pack(cells),
            _totals(cells, self.large_from),
            hours,
            added_up(sums for _, sums in of_rows),
        )


def with_public_views(
    counts: pa.Table, public_views: pa.ChunkedArray, named_from: int, countries: Sequence[str]
) -> pa.Table:
    """Every non-empty cell, with its page's public_views, which is null outside the key space.

    Outside the key space, cells that are neither large nor among the top in `countries` matter
    only by their number. They lose their page and share a row, whose `cells` says how many.
    """
    if not len(counts):
        return CELLS.empty_table()
    counts = counts.combine_chunks()
    named = np.asarray(public_views.is_valid()) | (counts["all_views"].to_numpy() >= named_from)
    publishable = np.asarray(is_one_of(counts["country"].chunk(0), countries))
    for size in ("views", "all_views"):
        named[_largest(np.where(publishable, counts[size].to_numpy(), 0))] = True
    kept = counts.append_column("public_views", public_views.cast(pa.int64())).filter(named)
    tail = counts.select(_SIZE).filter(~named).group_by(_SIZE, use_threads=False)
    parts = [
        kept.append_column("count_all", pa.repeat(1, len(kept))),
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
