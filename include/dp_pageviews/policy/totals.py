"""The tables of a site's totals. Each is declared here, and all other code reads that declaration.

A new table needs its declaration, and a column with its key in a source's numbered views.
"""

from dataclasses import dataclass
from enum import Enum

from dp_pageviews.policy.referrers import DIRECT, OTHER, REFERRERS

CELLS = "page_country"
"""The name under which the counts by page and country get their share of ρ."""
DEFAULT_SHARE_OF_CELLS = 0.3
DEVICES = ("other", "computer", "phone", "tablet")
DEPTHS = (*map(str, range(1, 11)), "11+")


class PublicKeys(Enum):
    """Keys that the day's plan gives."""

    COUNTRIES = "the allowed countries"
    PAGES = "the listed pages"


@dataclass(frozen=True)
class TotalsTable:
    name: str
    label: str
    """The heading of its card on the dashboard."""
    keys: PublicKeys | tuple[str, ...]
    """It has a row for each. A view with any other key is not counted in it."""
    key_column: str | None
    """The column of the numbered views that has a view's key. None for a table of one row."""
    counts_visitors: bool
    """If true, a visitor adds 1 to one row. If false, each of their k views adds 1 to another."""
    default_share: float | None
    """Without one, the table is made only if the settings give it a share."""
    needs: str | None = None
    """What the source must have for it: "country", "referrer" or "agent"."""

    def __post_init__(self) -> None:
        if not (self.counts_visitors or self.is_by_page):
            raise ValueError("Only as pages are a reader's k views sure to have different keys.")

    @property
    def is_by_country(self) -> bool:
        return self.keys is PublicKeys.COUNTRIES

    @property
    def is_by_page(self) -> bool:
        return self.keys is PublicKeys.PAGES


VISITORS = TotalsTable(
    name="visitors",
    label="Visitors",
    keys=("",),
    key_column=None,
    counts_visitors=True,
    default_share=0.05,
)
COUNTRY = TotalsTable(
    name="country",
    label="Countries",
    keys=PublicKeys.COUNTRIES,
    key_column="country",
    counts_visitors=True,
    default_share=0.15,
    needs="country",
)
PAGE = TotalsTable(
    name="page",
    label="Top pages",
    keys=PublicKeys.PAGES,
    key_column="page_id",
    counts_visitors=False,
    default_share=0.5,
)
REFERRER = TotalsTable(
    name="referrer",
    label="Referrers",
    keys=(DIRECT, OTHER, *REFERRERS),
    key_column="referrer",
    counts_visitors=True,
    default_share=None,
    needs="referrer",
)
DEVICE = TotalsTable(
    name="device",
    label="Devices",
    keys=DEVICES,
    key_column="device",
    counts_visitors=True,
    default_share=None,
    needs="agent",
)
DEPTH = TotalsTable(
    name="depth",
    label="Pages per visitor",
    keys=DEPTHS,
    key_column="depth",
    counts_visitors=True,
    default_share=None,
)
TABLES = {table.name: table for table in (VISITORS, COUNTRY, REFERRER, DEVICE, DEPTH, PAGE)}
"""In the order of their rows in the published file."""
