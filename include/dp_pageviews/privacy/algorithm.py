"""Algorithms 2 and 3 of the paper. They differ only in the mechanism's noise."""

from collections.abc import Mapping
from functools import partial

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.keys import CELL, PAGE
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy.fast import FastEngine
from dp_pageviews.privacy.keyspace import KeySpace
from dp_pageviews.privacy.stock import StockEngine
from dp_pageviews.privacy.thresholds import suppress, threshold_range

ENGINES: Mapping[str, type[FastEngine | StockEngine]] = {"fast": FastEngine, "tumult": StockEngine}


def release(
    counts: DataFrame, keys: KeySpace, mechanism: Mechanism, rule: AdaptiveRule | None, engine: str
) -> pd.DataFrame:
    """Noisy counts at or above their threshold, in key order, with their pages' public columns.

    `counts` is the only private argument: one row for each non-empty cell, with its `views`.
    """
    views = F.coalesce("views", F.lit(0)).alias("views")  # Core takes no nullable count.
    measure = ENGINES[engine](counts.select(*CELL, views), mechanism)

    # Step 2 adds noise to every cell of the key space. Step 3 suppresses low counts: first at
    # the least threshold of their tier, which is quick, and then at their own.
    least_thresholds = [threshold_range(tier, rule)[0] for tier in mechanism.tiers]
    step_3 = partial(suppress, mechanism=mechanism, rule=rule)
    released = measure.noisy_counts(keys, least_thresholds, step_3)[[*CELL, "count"]]

    named = released.merge(_public_columns(keys, released), on=PAGE)
    return named.sort_values(CELL, ignore_index=True)


def _public_columns(keys: KeySpace, cells: pd.DataFrame) -> pd.DataFrame:
    wanted = keys.pages.sparkSession.createDataFrame(
        cells[PAGE].drop_duplicates(), "project string, page_id long"
    )
    return keys.pages.join(F.broadcast(wanted), PAGE, "left_semi").toPandas()
