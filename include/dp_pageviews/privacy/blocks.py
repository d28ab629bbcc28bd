"""Steps 2 and 3 for a block of pages. Runs on Spark's workers, which need not load Tumult."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dp_pageviews.privacy.buckets import positions_in
from dp_pageviews.privacy.grids import Grid, Shards, as_int32
from dp_pageviews.privacy.sampler import Integers, Noise, sample

# Picks the rows to release from noisy counts and their pages' public columns.
Suppression = Callable[[pd.DataFrame], pd.DataFrame]

_PAGES_PER_BLOCK = 2048  # Keeps a block's arrays in the processor's cache.


@dataclass(frozen=True)
class NoisyColumns:
    """The countries of one tier, their noise, and the least noisy count that is kept."""

    countries: tuple[str, ...]
    noise: Noise
    keep_from: int


def release_bucket(
    tiers: Sequence[NoisyColumns],
    suppress: Suppression,
    pages: pa.Table,
    counts: pa.Table,
    *,
    keeps_all: bool = False,
) -> tuple[pa.Table | None, Shards]:
    """The released rows and, if asked for, all noisy counts of the very same sampling.

    The pages come from the key space alone. Counts of any other page play no part.
    """
    page = positions_in(pages, counts)
    inside = np.flatnonzero(page >= 0)
    cells = counts.select(["country", "views"]).take(inside[np.argsort(page[inside])])
    ends = np.bincount(page[inside], minlength=len(pages)).cumsum()
    lists = pa.LargeListArray.from_arrays(np.append(0, ends), _structs(cells))
    batches = pages.append_column("cells", [lists]).combine_chunks().to_batches()
    blocks: dict[NoisyColumns, list[NDArray[np.int32]]] = defaultdict(list)

    def keep(tier: NoisyColumns, noisy: Integers) -> None:
        blocks[tier].append(as_int32(noisy).reshape(-1, len(tier.countries)))

    released = list(release_blocks(tiers, suppress, batches, keep if keeps_all else None))
    grids = (Grid(pages, tier.countries, np.concatenate(own)) for tier, own in blocks.items())
    kept = [shard for grid in grids for shard in grid.encoded()]
    return pa.Table.from_batches(released) if released else None, kept


def _structs(cells: pa.Table) -> pa.StructArray:
    country, views = cells["country"].cast(pa.string()), cells["views"].fill_null(0)
    return pa.StructArray.from_arrays(
        [country.combine_chunks(), views.combine_chunks()], ["country", "views"]
    )


def release_blocks(
    tiers: Sequence[NoisyColumns],
    suppress: Suppression,
    batches: Iterable[pa.RecordBatch],
    keep: Callable[[NoisyColumns, Integers], None] | None = None,
) -> Iterator[pa.RecordBatch]:
    """Each input row is a page with the list of its non-empty cells."""
    for batch in batches:
        for start in range(0, batch.num_rows, _PAGES_PER_BLOCK):
            for tier in tiers:
                pages = batch.slice(start, _PAGES_PER_BLOCK)
                noisy = _noisy_counts(tier, pages)
                if keep:
                    keep(tier, noisy)
                large = _large_cells(tier, pages, noisy)
                yield large.take(suppress(large.to_pandas()).index.to_numpy())


def _noisy_counts(tier: NoisyColumns, pages: pa.RecordBatch) -> Integers:
    countries = pa.array(tier.countries, pa.string())
    cells = pages["cells"].flatten()
    row = np.repeat(np.arange(pages.num_rows), pages["cells"].value_lengths().to_numpy())
    column = pc.index_in(cells.field("country"), countries).fill_null(-1).to_numpy()
    in_tier = column >= 0

    # Every cell starts as noise, so an empty one is treated like any other.
    noisy = sample(tier.noise, pages.num_rows * len(countries))
    position = row[in_tier] * len(countries) + column[in_tier]
    np.add.at(noisy, position, cells.field("views").to_numpy()[in_tier])
    return noisy


def _large_cells(tier: NoisyColumns, pages: pa.RecordBatch, noisy: Integers) -> pa.RecordBatch:
    countries = pa.array(tier.countries, pa.string())
    kept = np.flatnonzero(noisy >= tier.keep_from)
    kept_row, kept_column = np.divmod(kept, len(countries))
    return pa.RecordBatch.from_pydict(
        {
            **{name: pages[name].take(kept_row) for name in pages.schema.names if name != "cells"},
            "country": countries.take(kept_column),
            "count": noisy[kept],
        }
    )
