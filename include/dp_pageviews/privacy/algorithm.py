"""Algorithms 2 and 3 of the paper. They differ only in the mechanism's noise."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import pandas as pd
import pyarrow as pa

from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.keys import CELL, PAGE
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy.blocks import NoisyBlock
from dp_pageviews.privacy.buckets import Bucketed
from dp_pageviews.privacy.key_space import KeySpace
from dp_pageviews.privacy.thresholds import suppress, threshold_range

_ENGINES = {"fast": ("fast_engine", "FastEngine"), "tumult": ("tumult_engine", "TumultEngine")}

Encode = Callable[[list[NoisyBlock]], list[Any]]


@dataclass(frozen=True)
class Release:
    rows: pd.DataFrame
    """Noisy counts at or above their threshold, in key order, with their pages' public columns."""
    encoded: list[Any]
    """All noisy counts of the very same sampling, if they were asked for."""


def engine_named(name: str) -> Any:
    """Imported only now, since Tumult is slow to import and the workers do not need it."""
    module, engine = _ENGINES[name]
    return getattr(import_module(f"dp_pageviews.privacy.{module}"), engine)


def release_counts(
    counts: Bucketed,
    keys: KeySpace,
    mechanism: Mechanism,
    rule: AdaptiveRule | None,
    engine: str,
    encode: Encode | None = None,
) -> Release:
    """`counts` is the only private argument. A cell's count is the sum of its rows' `views`."""
    if not keys.countries:  # A site may have only totals. Then no cell is measured.
        no_cells = keys.pages.slice(0, 0).append_column("country", pa.array([], pa.string()))
        return Release(no_cells.append_column("count", pa.array([], pa.int64())).to_pandas(), [])
    # Step 2 adds noise to every cell of the key space. Step 3 then drops the low counts.
    step_3 = partial(_apply_thresholds, mechanism, rule, encode)
    buckets = engine_named(engine)(counts, mechanism).measure(keys, step_3)

    rows = pd.concat(rows for rows, _ in buckets)[[*CELL, "count"]]
    # Sorted, because the number of buckets depends on the size of the input.
    named = rows.merge(keys.pages.to_pandas(), on=PAGE).sort_values(CELL, ignore_index=True)
    return Release(named, [piece for _, pieces in buckets for piece in pieces])


def _apply_thresholds(
    mechanism: Mechanism,
    rule: AdaptiveRule | None,
    encode: Encode | None,
    blocks: Iterable[NoisyBlock],
) -> tuple[pd.DataFrame | None, list[Any]]:
    blocks = list(blocks) if encode else blocks
    least = {tier.countries: threshold_range(tier, rule)[0] for tier in mechanism.tiers}
    large = [block.cells_from(least[block.countries]) for block in blocks]
    rows = suppress(pa.concat_tables(large).to_pandas(), mechanism, rule) if large else None
    return rows, encode(list(blocks)) if encode else []
