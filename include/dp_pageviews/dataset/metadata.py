"""The JSON beside each published file. It holds settings and functions of the released counts."""

from datetime import date
from typing import Annotated, Literal

from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.eras import EraName, Table
from dp_pageviews.policy.guarantee import Cost, DrawId, Guarantee
from dp_pageviews.policy.mechanism import Budget, Mechanism
from dp_pageviews.policy.value import OMITTED_IF_EMPTY, Value
from dp_pageviews.storage.stored import Stored

SiteName = Annotated[str | None, OMITTED_IF_EMPTY]
"""Only a site's files have this key."""
ChecksOutsideDelta = Annotated[tuple[str, ...], OMITTED_IF_EMPTY]
"""The operator's own bounds that could have stopped the file. The stated δ does not cover them."""


class Spread(Value):
    """The noise of one tier. 95% of it lies within plus or minus `interval_95`."""

    standard_deviation: float
    interval_95: int


class Metadata(Stored):
    format_version: int = 3
    day: date
    dataset: str
    method: EraName
    """The era whose mechanism was used."""
    source_table: Table
    from_hourly_table: bool
    """The views had expired, so the historical mechanism stood in for the era's own."""
    synthetic: bool
    protects: str
    """The unit of `total_budget`."""
    budget: Budget
    draw: int
    total_budget: Budget
    """Of this draw and all earlier ones of the same day, restated in its unit."""
    threshold: int
    interval_95: int
    columns: tuple[str, ...]
    rows: int
    bytes: int
    sha256: str
    software_version: str
    mechanism: Mechanism
    spread: dict[str, Spread]
    adaptive_thresholds: AdaptiveRule | None
    countries: dict[str, str]
    country_totals: dict[str, int]
    """Sums of the published counts."""
    # Version 1 ends here.
    keyed_on: Literal["page_id", "page_title"] = "page_id"
    """By title, the input had no page ids, and page_id is empty unless the dump gave one."""
    costs: tuple[Cost, ...] = ()
    guarantees: tuple[Guarantee, ...] = ()
    site: SiteName = None
    # Version 2 ends here.
    draw_id: DrawId = None
    checks_outside_delta: ChecksOutsideDelta = ()

    @property
    def number(self) -> int:
        return self.draw

    @property
    def counts_flagged_views(self) -> bool:
        return self.mechanism.is_gaussian
