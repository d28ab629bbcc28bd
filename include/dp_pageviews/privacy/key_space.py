"""Step 1 of Algorithms 2 and 3: the groups to count, from public data alone."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.policy.keys import PAGE
from dp_pageviews.policy.mechanism import Mechanism


@dataclass(frozen=True)
class KeySpace:
    """Every page times every country. The product itself is never built."""

    pages: pa.Table
    """One row for each page: project, page_id, public_views, and any other public columns."""
    countries: list[str]

    def __post_init__(self) -> None:
        if len(self.pages.group_by(PAGE).aggregate([])) != len(self.pages):
            raise ValueError("The key space lists a page twice, so it would be measured twice.")

    def title_keys(self) -> pa.Table | None:
        """If pages are keyed on titles: the `key` for each project and id in the public counts."""
        if "listed_id" not in self.pages.column_names:
            return None
        ranked = self.pages.sort_by([("public_views", "descending"), ("title", "ascending")])
        return ranked.select(["project", "listed_id", "page_id"]).rename_columns([*PAGE, "key"])


def key_space(public_counts: pa.Table, mechanism: Mechanism) -> KeySpace:
    is_popular = pc.greater_equal(public_counts["public_views"], mechanism.ingestion_threshold)
    return KeySpace(public_counts.filter(is_popular), mechanism.countries)
