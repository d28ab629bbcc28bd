"""As much of the true counts as the metrics need, kept beside a draw."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd

from dp_pageviews.release.stored import Stored


class Tally(Stored):
    """Numbers of cells, in countries that may be published."""

    cells_with_views: int
    cells_with_all_views: int
    empty_cells: dict[str, int]
    """In the key space, by country."""
    drop_rate_above: int


@dataclass(frozen=True)
class Truth:
    cells: pd.DataFrame
    """The large, the top and the released cells: `views`, `all_views` and the page's
    `public_views`, which is null outside the key space. A released cell not here had no view."""
    pages: pd.DataFrame
    """The key space's row for each released page."""
    tally: Tally

    def save(self, folder: Path) -> None:
        folder.mkdir()
        self.cells.to_parquet(folder / "cells.parquet", index=False)
        self.pages.to_parquet(folder / "pages.parquet", index=False)
        self.tally.save(folder / "tally.json")

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        """None once the true counts have expired."""
        tally = Tally.load(folder / "tally.json")
        if tally is None:
            return None
        cells, pages = (pd.read_parquet(folder / f"{name}.parquet") for name in ("cells", "pages"))
        return cls(cells, pages, tally)
