"""The JSON beside each roll-up: settings, public facts and functions of the released sums."""

from datetime import date
from typing import Literal

from dp_pageviews.dataset.metadata import ChecksOutsideDelta, SiteName
from dp_pageviews.policy.eras import EraName
from dp_pageviews.policy.guarantee import DrawId
from dp_pageviews.policy.periods import PeriodKind
from dp_pageviews.policy.value import Value
from dp_pageviews.storage.stored import Stored


class SummedDay(Value):
    day: date
    draw: int
    sha256: str
    """Of that draw's published file."""
    method: EraName
    draw_id: DrawId = None


class SumTier(Value):
    """Countries that had the same noise. Each list starts at a sum of one day."""

    countries: tuple[str, ...]
    thresholds: tuple[int, ...]
    standard_deviations: tuple[float, ...]
    intervals_95: tuple[int, ...]


class RollupMetadata(Stored):
    format_version: int = 2
    period: str
    kind: PeriodKind
    dataset: str
    first_day: date
    last_day: date
    version: int
    days: tuple[SummedDay, ...]
    missing_days: tuple[date, ...]
    rows_of_version: int | None
    """Set if some days' noisy counts had been deleted, so only that version's rows could return."""
    guarantee: str = (
        "Sums of the days' own noisy counts. Each day's guarantee covers them as it is."
    )
    synthetic: bool
    keyed_on: Literal["page_id", "page_title"]
    columns: tuple[str, ...]
    rows: int
    bytes: int
    sha256: str
    software_version: str
    tiers: tuple[SumTier, ...]
    countries: dict[str, str]
    site: SiteName = None
    # Version 1 ends here. It has no `draw_id` in `days` either.
    checks_outside_delta: ChecksOutsideDelta = ()

    @property
    def number(self) -> int:
        return self.version

    @property
    def counts_flagged_views(self) -> bool:
        return any(day.method == "current" for day in self.days)
