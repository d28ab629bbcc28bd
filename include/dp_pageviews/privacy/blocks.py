"""Step 2: noise on every cell, a block of pages at a time. Runs on Spark's workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.privacy.buckets import positions_in
from dp_pageviews.privacy.sampler import Integers, Noise, sample

_PAGES_PER_BLOCK = 2048  # Keeps a block's arrays in the processor's cache.

NoiseTier = tuple[tuple[str, ...], Noise]
"""Countries, and the noise that they get."""


@dataclass(frozen=True)
class NoisyBlock:
    pages: pa.Table
    countries: tuple[str, ...]
    counts: Integers
    """A row for each page and a column for each country."""

    def cells_from(self, least: int) -> pa.Table:
        """The cells whose count is at least that, with their pages' columns."""
        row, column = np.divmod(np.flatnonzero(self.counts >= least), len(self.countries))
        cells = self.pages.take(row).append_column("country", pa.array(self.countries).take(column))
        return cells.append_column("count", pa.array(self.counts[row, column]))


Postprocess = Callable[[Iterator[NoisyBlock]], Any]
"""Is given one bucket's noisy counts, and never a true count."""


def noisy_blocks(
    tiers: Sequence[NoiseTier], pages: pa.Table, counts: pa.Table
) -> Iterator[NoisyBlock]:
    """The pages and countries come from the key space alone. Any other count plays no part."""
    position = positions_in(pages, counts)
    order = np.argsort(position)
    row = position[order]
    views = counts["views"].fill_null(0).to_numpy()[order]
    for countries, noise in tiers:
        column = pc.index_in(counts["country"], pa.array(countries)).fill_null(-1).to_numpy()[order]
        for start in range(0, len(pages), _PAGES_PER_BLOCK):
            block = pages.slice(start, _PAGES_PER_BLOCK)
            cells = np.arange(*np.searchsorted(row, [start, start + len(block)]))
            cells = cells[column[cells] >= 0]
            # Every cell starts as noise, so an empty one is treated like any other.
            noisy = sample(noise, len(block) * len(countries))
            np.add.at(noisy, (row[cells] - start) * len(countries) + column[cells], views[cells])
            yield NoisyBlock(block, countries, noisy.reshape(len(block), len(countries)))
