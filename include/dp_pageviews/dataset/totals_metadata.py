"""The JSON beside a day's totals. It holds settings, and nothing that depends on a count."""

from collections.abc import Sequence
from datetime import date

from dp_pageviews.dataset.columns import Column, totals_columns
from dp_pageviews.dataset.draw_metadata import DrawMetadata
from dp_pageviews.dataset.file_metadata import (
    ChecksOutsideDelta,
    CountriesLeftOut,
    PageOfRow,
    SiteName,
    WithdrawnAt,
)
from dp_pageviews.policy.guarantee import Cost, DrawId, Guarantee
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.policy.page_paths import page_in_totals
from dp_pageviews.policy.totals import TABLES

TOTALS = "totals"
"""The name of the dataset, and of the table in a draw."""


class TotalsMetadata(DrawMetadata):
    """docs/formats.md describes each key."""

    format_version: int = 2
    day: date
    dataset: str = TOTALS
    site: SiteName
    synthetic: bool
    draw: int
    draw_id: DrawId
    protects: str
    budget: Budget
    """The budget of the whole draw, with its counts by page and country."""
    total_budget: Budget
    costs: tuple[Cost, ...]
    guarantees: tuple[Guarantee, ...]
    max_pages: int
    standard_deviations: dict[str, float]
    intervals_95: dict[str, int]
    countries: dict[str, str]
    columns: tuple[str, ...] = tuple(column.name for column in totals_columns())
    rows: int
    bytes: int
    sha256: str
    software_version: str
    checks_outside_delta: ChecksOutsideDelta = ()
    withdrawn_at: WithdrawnAt = None
    rows_withdrawn_at: WithdrawnAt = None
    # Version 1 ends here.
    countries_left_out: CountriesLeftOut = ()

    @property
    def counts_flagged_views(self) -> bool:
        return True

    @classmethod
    def page_of(cls, fields: Sequence[str]) -> PageOfRow | None:
        """The file names no project."""
        table = TABLES.get(fields[0])
        if len(fields) > 1 and table and table.is_by_page:
            page_id, title = page_in_totals(fields[1])
            return PageOfRow("", str(page_id), title)
        return None

    @classmethod
    def country_of(cls, fields: Sequence[str]) -> str | None:
        table = TABLES.get(fields[0])
        if len(fields) > 1 and table and table.is_by_country:
            return fields[1]
        return None

    def described_columns(self, *, by_title: bool) -> list[Column]:
        return totals_columns()

    def notes(self) -> list[str]:
        """No cost is named here, so an index that is behind can never understate one."""
        return [", ".join(f"{table} ±{size}" for table, size in self.intervals_95.items())]
