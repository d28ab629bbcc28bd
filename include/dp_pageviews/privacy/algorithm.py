"""Algorithms 2 and 3 of the paper. They differ only in the mechanism's noise."""

from collections.abc import Mapping

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.keys import CELL, PAGE
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy.fast import FastEngine
from dp_pageviews.privacy.keyspace import KeySpace
from dp_pageviews.privacy.stock import StockEngine
from dp_pageviews.privacy.thresholds import cell_thresholds, threshold_range

ENGINES: Mapping[str, type[FastEngine | StockEngine]] = {"fast": FastEngine, "tumult": StockEngine}


def release(
    counts: DataFrame, keys: KeySpace, mechanism: Mechanism, rule: AdaptiveRule | None, engine: str
) -> pd.DataFrame:
    """Noisy counts at or above their threshold, in key order, with their pages' public columns.

    `counts` is the only private argument: one row for each non-empty cell, with its `views`.
    """
    # Step 2: noise on every cell of the key space. Counts that no threshold admits stop here.
    least_thresholds = [threshold_range(tier, rule)[0] for tier in mechanism.tiers]
    views = F.coalesce("views", F.lit(0)).alias("views")  # Core takes no nullable count.
    measure = ENGINES[engine](counts.select(*CELL, views), mechanism)
    noisy = measure.noisy_counts(keys, least_thresholds)

    # Step 3: suppress low counts. From here on, all is post-processing.
    noisy = noisy.merge(_public_columns(keys, noisy), on=PAGE)
    released = noisy[noisy["count"] >= cell_thresholds(noisy, mechanism, rule)]
    return released.sort_values(CELL, ignore_index=True)


def _public_columns(keys: KeySpace, cells: pd.DataFrame) -> pd.DataFrame:
    wanted = keys.pages.sparkSession.createDataFrame(
        cells[PAGE].drop_duplicates(), "project string, page_id long"
    )
    return keys.pages.join(F.broadcast(wanted), PAGE, "left_semi").toPandas()
