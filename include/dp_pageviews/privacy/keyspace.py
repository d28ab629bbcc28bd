"""Step 1 of Algorithms 2 and 3: the groups to count, from public data alone."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.policy.keys import PAGE
from dp_pageviews.policy.mechanism import Mechanism

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

Pages: TypeAlias = "pa.Table | DataFrame"
"""One row a page: project, page_id, public_views, and any other public columns."""


@dataclass(frozen=True)
class KeySpace:
    """Every page times every country. The product itself is never built."""

    pages: Pages
    countries: list[str]


def key_space(public_counts: Pages, mechanism: Mechanism) -> KeySpace:
    least = mechanism.ingestion_threshold
    if isinstance(public_counts, pa.Table):
        pages = public_counts.filter(pc.greater_equal(public_counts["public_views"], least))
    else:
        pages = public_counts.where(public_counts["public_views"] >= least)
    return KeySpace(pages, mechanism.countries)


def distinct_pages(pages: Pages) -> pa.Table:
    """On the driver. A page that is listed twice would be measured twice, at twice the cost."""
    if not isinstance(pages, pa.Table):
        from pyspark.sql.pandas.types import to_arrow_schema

        pages = pa.Table.from_pandas(pages.toPandas(), to_arrow_schema(pages.schema))
    if len(pages.group_by(PAGE).aggregate([])) != len(pages):
        raise ValueError("The key space lists a page twice.")
    return pages
