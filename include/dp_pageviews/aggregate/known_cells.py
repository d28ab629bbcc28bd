"""Cells of known counts, sent through the same engine as the day's own cells.

They let the gate check the noise on a day of any size. They hold nobody's views, so a refusal
that they cause says nothing about the day.
"""

import math

import pandas as pd
import pyarrow as pa
from pyspark.sql import SparkSession

from dp_pageviews.policy.keys import CELL, PAGE
from dp_pageviews.policy.mechanism import NO_THRESHOLD, Mechanism
from dp_pageviews.privacy.algorithm import release_counts
from dp_pageviews.privacy.buckets import Bucketed
from dp_pageviews.privacy.key_space import KeySpace

_CELLS_PER_TIER = 4000


def noise_of_test_cells(mechanism: Mechanism, engine: str) -> dict[str, dict[int, int]]:
    """Returns, for each tier, how many cells got each amount of noise.

    A third of the cells are empty.
    """
    tiers = tuple(tier.model_copy(update={"threshold": NO_THRESHOLD}) for tier in mechanism.tiers)
    size = math.ceil(_CELLS_PER_TIER / min(len(tier.countries) for tier in tiers))
    pages = pd.DataFrame({"project": "test", "page_id": range(size), "public_views": 0})
    cells = pages[PAGE].merge(pd.Series(mechanism.countries, name="country"), "cross")
    cells["views"] = cells["page_id"] % 3 * 7
    counts = pa.Table.from_pandas(cells[cells["views"] > 0], preserve_index=False)
    noisy = release_counts(
        Bucketed(SparkSession.active().sparkContext.parallelize([counts], 1), counts.schema),
        KeySpace(pa.Table.from_pandas(pages), mechanism.countries),
        mechanism.model_copy(update={"tiers": tiers}),
        None,
        engine,
    )
    cells = cells.merge(noisy.rows, "left", CELL).fillna({"count": NO_THRESHOLD})
    noise = (cells["count"] - cells["views"]).astype(int)
    return {
        tier.name: noise[cells["country"].isin(tier.countries)].value_counts().to_dict()
        for tier in tiers
    }
