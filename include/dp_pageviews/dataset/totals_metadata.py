"""The JSON beside a day's totals. It holds settings, and nothing that depends on a count."""

from collections.abc import Sequence
from datetime import date
from typing import Self

from dp_pageviews.dataset.columns import TOTALS_COLUMNS, Column
from dp_pageviews.dataset.file_metadata import (
    ChecksOutsideDelta,
    FileMetadata,
    PageOfRow,
    SiteName,
    WithdrawnAt,
)
from dp_pageviews.dataset.stated_guarantee import guarantee_fields
from dp_pageviews.policy.guarantee import Cost, DrawId, Guarantee
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.policy.page_paths import page_id_of

TOTALS = "totals"
"""The name of the dataset, and of the table in a draw."""


class TotalsMetadata(FileMetadata):
    """docs/formats.md describes each key."""

    day: date
    dataset: str = TOTALS
    site: SiteName
    synthetic: bool
    draw: int
    draw_id: DrawId
    protects: str
    budget: Budget
    """Of the whole draw, with its counts by page and country."""
    total_budget: Budget
    costs: tuple[Cost, ...]
    guarantees: tuple[Guarantee, ...]
    max_pages: int
    standard_deviations: dict[str, float]
    intervals_95: dict[str, int]
    countries: dict[str, str]
    columns: tuple[str, ...] = tuple(column.name for column in TOTALS_COLUMNS)
    rows: int
    bytes: int
    sha256: str
    software_version: str
    checks_outside_delta: ChecksOutsideDelta = ()
    withdrawn_at: WithdrawnAt = None
    rows_withdrawn_at: WithdrawnAt = None

    @property
    def key(self) -> date:
        return self.day

    @property
    def number(self) -> int:
        return self.draw

    @property
    def counts_flagged_views(self) -> bool:
        return True

    @property
    def shown_draws(self) -> list[tuple[date, int]]:
        return [(self.day, self.draw)]

    @property
    def own_draw_id(self) -> str | None:
        return self.draw_id

    @property
    def stated_costs(self) -> Sequence[Cost]:
        return self.costs

    @property
    def stated_total(self) -> tuple[Budget, str]:
        return self.total_budget, self.protects

    def with_costs(self, costs: Sequence[Cost]) -> Self:
        return self.updated(**guarantee_fields(costs))

    @classmethod
    def page_of(cls, fields: Sequence[str]) -> PageOfRow | None:
        """The file names no project."""
        if len(fields) < 2 or fields[0] != "page":
            return None
        return PageOfRow("", str(page_id_of(fields[1])), fields[1])

    def described_columns(self, *, by_title: bool) -> list[Column]:
        return list(TOTALS_COLUMNS)

    def notes(self) -> list[str]:
        """No cost is named here, so an index that is behind can never understate one."""
        return [", ".join(f"{table} ±{size}" for table, size in self.intervals_95.items())]
