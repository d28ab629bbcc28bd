"""A day's true counts, reduced to how many cells there are of each size."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from pyspark.sql import functions as F

from dp_pageviews.aggregate.true_counts import TrueCounts
from dp_pageviews.privacy.key_space import KeySpace
from dp_pageviews.privacy.spark_frames import to_frame


@dataclass(frozen=True)
class Histogram:
    """In both tables, `reach` is the greatest t of the grid that admits the page, or 0."""

    sizes: pd.DataFrame
    """The number of `cells` by reach, views and all_views."""
    by_country: pd.DataFrame
    """The number of non-empty `cells` by reach, country and views."""
    pages: dict[int, int]
    """The size of the key space for each t."""
    countries: Sequence[str]


def histogram_of(
    true_counts: TrueCounts, keys: KeySpace, countries: Sequence[str], ts: Sequence[int]
) -> Histogram:
    reached = (F.when(F.col("public_views") >= t, t) for t in ts)
    reach = F.greatest(F.lit(0), *reached).alias("reach")
    cells = to_frame(true_counts.cells).where(
        F.col("country").isin(*countries) & (F.col("all_views") > 0)
    )
    number = F.sum("cells").alias("cells")
    public_views = keys.pages["public_views"].to_numpy()
    return Histogram(
        cells.groupBy(reach, "views", "all_views").agg(number).toPandas(),
        cells.groupBy(reach, "country", "views").agg(number).toPandas(),
        {t: int((public_views >= t).sum()) for t in ts},
        countries,
    )
