"""What one kind of table tells the gate."""

from collections.abc import Collection, Sequence, Set
from dataclasses import dataclass

import pandas as pd
from numpy.typing import ArrayLike

from dp_pageviews.dataset.cells_metadata import CellsMetadata
from dp_pageviews.dataset.columns import Column
from dp_pageviews.quality.report import Check, Metrics


@dataclass(frozen=True)
class Rows:
    """A file's text, and the rules that each of its rows must meet."""

    table: pd.DataFrame
    """Besides `columns`, it has `fields`, `key` and `in_key_space`. None of them is ever null."""
    columns: Sequence[Column]
    may_be_empty: bool
    allowed_countries: Collection[str]
    """The values that `country_code` may have."""
    has_thresholds: bool = True
    """If so, `over_threshold` says by how much each count passes its threshold."""


@dataclass(frozen=True)
class Findings:
    rows: Rows
    checks: Sequence[Check]
    metrics: Metrics | None = None
    own_bounds: Set[str] = frozenset()
    """The operator's own `fail` bounds among the checks."""


def rows_of_cells(
    metadata: CellsMetadata,
    text: pd.DataFrame,
    released: pd.DataFrame,
    *,
    thresholds: ArrayLike,
    in_key_space: ArrayLike,
    allowed_countries: Collection[str],
) -> Rows:
    """Returns the rows to check, for counts by page and country.

    `released` is `text` with its numbers parsed.
    """
    table = text.assign(
        key=text["project"] + " " + released["page_id"].astype(str) + " " + text["country_code"],
        over_threshold=(released["count"] - thresholds).fillna(-1),
        in_key_space=in_key_space,
    )
    columns = metadata.described_columns(by_title=metadata.keyed_on == "page_title")
    return Rows(table, columns, metadata.may_be_empty, allowed_countries)
