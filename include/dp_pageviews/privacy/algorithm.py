"""Algorithms 2 and 3 of the paper. They differ only in the mechanism's noise."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
from pyspark.sql import DataFrame

from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.keys import CELL, PAGE
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy.buckets import Bucketed
from dp_pageviews.privacy.fast import FastEngine
from dp_pageviews.privacy.grids import Shards
from dp_pageviews.privacy.keyspace import KeySpace, distinct_pages
from dp_pageviews.privacy.thresholds import suppress, threshold_range

if TYPE_CHECKING:
    from dp_pageviews.privacy.stock import StockEngine


def engine_named(name: str) -> "type[FastEngine | StockEngine]":
    if name == "fast":
        return FastEngine
    from dp_pageviews.privacy.stock import StockEngine  # Tumult Analytics is slow to import.

    return {"tumult": StockEngine}[name]


def release(
    counts: Bucketed | DataFrame,
    keys: KeySpace,
    mechanism: Mechanism,
    rule: AdaptiveRule | None,
    engine: str,
    kept: Shards | None = None,
) -> pd.DataFrame:
    """Noisy counts at or above their threshold, in key order, with their pages' public columns.

    `counts` is the only private argument: one row for each non-empty cell, with its `views`.
    `kept` receives the noisy counts of the whole key space, for roll-ups.
    """
    pages = distinct_pages(keys.pages)
    measure = engine_named(engine)(counts, mechanism)

    # Step 2 adds noise to every cell of the key space. Step 3 suppresses low counts: first at
    # the least threshold of their tier, which is quick, and then at their own.
    least_thresholds = [threshold_range(tier, rule)[0] for tier in mechanism.tiers]
    step_3 = partial(suppress, mechanism=mechanism, rule=rule)
    released = measure.noisy_counts(KeySpace(pages, keys.countries), least_thresholds, step_3, kept)

    named = released[[*CELL, "count"]].merge(pages.to_pandas(), on=PAGE)
    return named.sort_values(CELL, ignore_index=True)
