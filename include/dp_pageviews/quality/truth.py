"""As much of the true counts as the metrics need, kept beside a draw."""

import io
from dataclasses import dataclass
from typing import Self

import pandas as pd
from pydantic import Field

from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import Stored


class DayTotals(Stored):
    """Numbers of cells, in countries that may be published, and shares of the day's input."""

    format_version: int = 3
    cells_with_views: int
    cells_with_all_views: int
    empty_cells: dict[str, int]
    """The number of empty cells in the key space, by country."""
    drop_rate_above: int
    # Version 1 ends here.
    public_gap: float | None = None
    odd_country_share: float | None = None
    unread_time_share: float | None = None
    item_share: float | None = None
    """The share of the key space's pages that have an item id. None without an item table."""
    # Version 2 ends here.
    flagged_share: float | None = None
    public_surplus: float | None = None
    pages: int | None = None
    """The size of the key space, which is public."""
    empty_cells_at_floor: dict[str, int] | None = None
    """How many of `empty_cells` have the adaptive rule's lowest threshold."""
    test_noise: dict[str, dict[int, int]] = Field(default_factory=dict)
    """This says, for each tier, how many test cells got each amount of noise."""


@dataclass(frozen=True)
class Truth:
    cells: pd.DataFrame
    """The large, the top and the released cells: `views`, `all_views` and the page's
    `public_views`, which is null outside the key space. A released cell not here had no view."""
    pages: pd.DataFrame
    """The key space's row for each released page."""
    tally: DayTotals

    def contents(self) -> dict[str, bytes]:
        return {
            "cells.parquet": self.cells.to_parquet(index=False),
            "pages.parquet": self.pages.to_parquet(index=False),
            "tally.json": self.tally.to_bytes(),
        }

    def save(self, folder: Location) -> None:
        for name, content in self.contents().items():
            files.replace(folder / name, content)

    @classmethod
    def load(cls, folder: Location) -> Self | None:
        """Returns None once the true counts have expired."""
        tally = DayTotals.load(folder / "tally.json")
        cells, pages = (files.read(folder / f"{name}.parquet") for name in ("cells", "pages"))
        if not (tally and cells and pages):
            return None
        return cls(pd.read_parquet(io.BytesIO(cells)), pd.read_parquet(io.BytesIO(pages)), tally)
