"""The JSON beside each roll-up: settings, public facts and functions of the released sums."""

from datetime import date
from typing import Literal

from dp_pageviews.dataset.cells_metadata import CellsMetadata
from dp_pageviews.dataset.columns import Column, rollup_columns
from dp_pageviews.dataset.file_metadata import (
    ChecksOutsideDelta,
    CountriesLeftOut,
    SiteName,
    WithdrawnAt,
)
from dp_pageviews.dataset.method import Method, NoiseTier
from dp_pageviews.policy.eras import EraName, name_days
from dp_pageviews.policy.guarantee import DrawId
from dp_pageviews.policy.periods import Period, PeriodKind, period_of
from dp_pageviews.policy.value import Value


class SummedDay(Value):
    day: date
    draw: int
    sha256: str
    """The checksum of that draw's published file.

    After a withdrawal it is empty if that file is gone.
    """
    method: EraName
    draw_id: DrawId = None

    def with_checksum(self, checksum: str) -> "SummedDay":
        return self.model_copy(update={"sha256": checksum})


class SumTier(Value):
    """Countries that had the same noise. Each list starts at a sum of one day."""

    countries: tuple[str, ...]
    thresholds: tuple[int, ...]
    standard_deviations: tuple[float, ...]
    intervals_95: tuple[int, ...]


class RollupMetadata(CellsMetadata):
    format_version: int = 3
    period: str
    kind: PeriodKind
    dataset: str
    first_day: date
    last_day: date
    version: int
    days: tuple[SummedDay, ...]
    missing_days: tuple[date, ...]
    rows_of_version: int | None
    """If some days' noisy counts were deleted, only the rows of this version could return."""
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
    withdrawn_at: WithdrawnAt = None
    """This is set if the TSV is gone for good. This JSON then describes an empty file."""
    rows_withdrawn_at: WithdrawnAt = None
    # Version 2 ends here.
    countries_left_out: CountriesLeftOut = ()

    @property
    def key(self) -> Period:
        return period_of(self.first_day, self.kind)

    @property
    def number(self) -> int:
        return self.version

    @property
    def counts_flagged_views(self) -> bool:
        return any(day.method == "current" for day in self.days)

    @property
    def shown_draws(self) -> list[tuple[date, int]]:
        return [(summed.day, summed.draw) for summed in self.days]

    def described_columns(self, *, by_title: bool) -> list[Column]:
        return rollup_columns(self.key.era, by_title=by_title, for_site=self.site is not None)

    def time_columns(self) -> dict[str, date | str]:
        return {"period": self.period, "first_day": self.first_day, "last_day": self.last_day}

    def how_it_was_made(self) -> Method:
        tiers = [
            NoiseTier(
                countries=self.still_covered(tier.countries),
                thresholds=tier.thresholds,
                intervals_95=tier.intervals_95,
            )
            for tier in self.tiers
        ]
        return Method(
            eras=tuple(sorted({day.method for day in self.days})),
            counts_flagged_views=self.counts_flagged_views,
            max_pages=None,
            ingestion_threshold=None,
            has_adaptive_thresholds=False,
            tiers=tuple(tiers),
        )

    def notes(self) -> list[str]:
        notes = [f"{self.first_day} to {self.last_day}"]
        if self.missing_days:
            notes.append(f"without {name_days(self.missing_days)}")
        if self.version > 1:
            notes.append(f"version {self.version}")
        if self.rows_of_version:
            notes.append(f"only the rows of version {self.rows_of_version}")
        return notes
