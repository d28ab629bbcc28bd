"""Steps 2 and 3 for a block of pages. Runs on Spark's workers, which need not load Tumult."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.privacy.buckets import positions_in
from dp_pageviews.privacy.sampler import Noise, sample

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
    tiers: Sequence[NoisyColumns], suppress: Suppression, pages: pa.Table, counts: pa.Table
) -> pa.Table | None:
    """The pages come from the key space alone. Counts of any other page play no part."""
    page = positions_in(pages, counts)
    inside = np.flatnonzero(page >= 0)
    cells = counts.select(["country", "views"]).take(inside[np.argsort(page[inside])])
    ends = np.bincount(page[inside], minlength=len(pages)).cumsum()
    lists = pa.LargeListArray.from_arrays(np.append(0, ends), _structs(cells))
    batches = pages.append_column("cells", [lists]).combine_chunks().to_batches()
    released = list(release_blocks(tiers, suppress, batches))
    return pa.Table.from_batches(released) if released else None


def _structs(cells: pa.Table) -> pa.StructArray:
    country, views = cells["country"].cast(pa.string()), cells["views"].fill_null(0)
    return pa.StructArray.from_arrays(
        [country.combine_chunks(), views.combine_chunks()], ["country", "views"]
    )


def release_blocks(
    tiers: Sequence[NoisyColumns], suppress: Suppression, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Each input row is a page with the list of its non-empty cells."""
    for batch in batches:
        for start in range(0, batch.num_rows, _PAGES_PER_BLOCK):
            for tier in tiers:
                noisy = _release_block(tier, batch.slice(start, _PAGES_PER_BLOCK))
                yield noisy.take(suppress(noisy.to_pandas()).index.to_numpy())


def _release_block(tier: NoisyColumns, pages: pa.RecordBatch) -> pa.RecordBatch:
    countries = pa.array(tier.countries, pa.string())
    cells = pages["cells"].flatten()
    row = np.repeat(np.arange(pages.num_rows), pages["cells"].value_lengths().to_numpy())
    column = pc.index_in(cells.field("country"), countries).fill_null(-1).to_numpy()
    in_tier = column >= 0

    # Every cell starts as noise, so an empty one is treated like any other.
    noisy = sample(tier.noise, pages.num_rows * len(countries))
    position = row[in_tier] * len(countries) + column[in_tier]
    np.add.at(noisy, position, cells.field("views").to_numpy()[in_tier])

    kept = np.flatnonzero(noisy >= tier.keep_from)
    kept_row, kept_column = np.divmod(kept, len(countries))
    return pa.RecordBatch.from_pydict(
        {
            **{name: pages[name].take(kept_row) for name in pages.schema.names if name != "cells"},
            "country": countries.take(kept_column),
            "count": noisy[kept],
        }
    )
