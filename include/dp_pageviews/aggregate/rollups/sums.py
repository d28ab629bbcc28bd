"""One shard of a period, on a worker."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dp_pageviews.aggregate.grids import SHARDS, Grid, decoded
from dp_pageviews.dataset.rollup_metadata import SumTier
from dp_pageviews.policy.keys import PAGE
from dp_pageviews.privacy.buckets import bucket_of, look_up, positions_in

CELLS = pa.schema({"project": pa.string(), "page_id": pa.int64(), "country": pa.string()})


@dataclass(frozen=True)
class DayShard:
    name: str
    shard: int
    noisy: Sequence[bytes]
    viewed: Sequence[bytes]
    title_keys: pa.Table | None
    """This is set for a day with ids, in a period that is keyed on titles.

    It then brings all its shards.
    """

    def grids(self, encoded: Sequence[bytes]) -> Iterator[Grid]:
        for grid in map(decoded, encoded):
            if self.title_keys is None:
                yield grid
                continue
            keys = look_up(self.title_keys, "key", grid.pages)
            pages = grid.pages.set_column(1, "page_id", keys)
            in_shard = np.asarray(keys.is_valid()) & (bucket_of(pages, SHARDS) == self.shard)
            yield Grid(pages.filter(in_shard), grid.countries, grid.values[in_shard])


def sum_shard(
    tiers: Sequence[SumTier], days: Sequence[DayShard], cells: pa.Table | None
) -> pa.Table:
    """The cells whose sum passes, or else those given, each with its count from every day."""
    cells = _passing(tiers, days) if cells is None else cells
    pages = cells.group_by(PAGE, use_threads=False).aggregate([])
    page = positions_in(pages, cells)
    viewed = np.zeros(len(cells), bool)
    for day in days:
        counts, is_there = _look_up(day.grids(day.noisy), pages, page, cells["country"])
        viewed |= _look_up(day.grids(day.viewed), pages, page, cells["country"])[0] > 0
        cells = cells.append_column(day.name, pa.array(counts, mask=~is_there))
    return cells.append_column("viewed", pa.array(viewed))


def _passing(tiers: Sequence[SumTier], days: Sequence[DayShard]) -> pa.Table:
    countries = pa.array([code for tier in tiers for code in tier.countries])
    pages = CELLS.empty_table().select(PAGE)
    sums = np.zeros((0, len(countries)), np.int64)
    counted = np.zeros(0, np.int64)
    for day in days:
        grids = list(day.grids(day.noisy))
        listed = pa.concat_tables([pages[:0], *(grid.pages for grid in grids)])
        listed = listed.group_by(PAGE, use_threads=False).aggregate([])
        pages = pa.concat_tables([pages, listed.filter(positions_in(pages, listed) < 0)])
        if len(pages) > len(sums):
            more = max(len(pages) - len(sums), len(sums) // 2)
            sums = np.pad(sums, ((0, more), (0, 0)))
            counted = np.pad(counted, (0, more))
        counted[positions_in(pages, listed)] += 1
        everywhere = positions_in(pages, pa.concat_tables([pages[:0], *(g.pages for g in grids)]))
        for grid, end in zip(grids, np.cumsum([len(grid.pages) for grid in grids]), strict=True):
            column = _columns(grid, countries)
            rows = everywhere[end - len(grid.pages) : end]
            sums[rows] += np.where(column >= 0, grid.values[:, column], 0)
    least = np.array([tier.thresholds for tier in tiers for _ in tier.countries]).T
    row, column = np.nonzero(sums[: len(pages)] >= least[counted[: len(pages)] - 1])
    return pages.take(row).append_column("country", countries.take(column))


def _look_up(
    grids: Iterator[Grid], pages: pa.Table, page: NDArray[np.int64], country: pa.ChunkedArray
) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """Each cell's value, and whether it has one. `page` numbers the cells' rows of `pages`."""
    values = np.zeros(len(page), np.int32)
    is_there = np.zeros(len(page), bool)
    alike: dict[tuple[str, ...], list[Grid]] = {}
    for grid in grids:
        alike.setdefault(tuple(grid.countries), []).append(grid)
    for group in alike.values():
        row = positions_in(pa.concat_tables(grid.pages for grid in group), pages)[page]
        column = _columns(group[0], country)
        found = (row >= 0) & (column >= 0)
        values[found] = np.concatenate([grid.values for grid in group])[row[found], column[found]]
        is_there |= found
    return values, is_there


def _columns(grid: Grid, countries: pa.Array) -> NDArray[np.int32]:
    return np.asarray(pc.index_in(countries, pa.array(grid.countries)).fill_null(-1))
