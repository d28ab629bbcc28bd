"""Step 1 of Algorithms 2 and 3: the groups to count, from public data alone."""

from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from dp_pageviews.policy.mechanism import Mechanism


@dataclass(frozen=True)
class KeySpace:
    """Every page times every country. The product itself is never built."""

    pages: DataFrame
    countries: list[str]


def key_space(public_counts: DataFrame, mechanism: Mechanism) -> KeySpace:
    """`public_counts` has one row a page, with its global total in `public_views`."""
    pages = public_counts.where(F.col("public_views") >= mechanism.ingestion_threshold)
    return KeySpace(pages, mechanism.countries)
