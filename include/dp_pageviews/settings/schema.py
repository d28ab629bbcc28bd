"""All settings of one home."""

from typing import Annotated, Any, Literal

import pydantic
from pydantic import (
    AfterValidator,
    Field,
)

from dp_pageviews.policy.value import Value
from dp_pageviews.settings.eras import Eras
from dp_pageviews.settings.fields import Place
from dp_pageviews.settings.sections import (
    AirflowSettings,
    AlertSettings,
    InputSettings,
    Paths,
    PublishingSettings,
    RollupSettings,
    SparkSettings,
    StorageSettings,
    Tables,
    TotalsSettings,
)
from dp_pageviews.settings.site import SiteSettings
from dp_pageviews.storage.locations import (
    Location,
    resolve,
)
from dp_pageviews.storage.options import check_options

Engine = Literal["fast", "tumult"]


class Settings(Value):
    """A home's settings, as `load_settings` reads them. docs/settings.md lists every key."""

    home: Place
    engine: Engine = "fast"
    eras: Eras
    paths: Paths
    tables: Tables = Tables()
    site: SiteSettings | None = None
    totals: TotalsSettings = TotalsSettings()
    storage_options: Annotated[dict[str, Any], AfterValidator(check_options)] = Field(
        default_factory=dict, repr=False
    )
    storage: StorageSettings = StorageSettings()
    input: InputSettings = InputSettings()
    rollups: RollupSettings = RollupSettings()
    publishing: PublishingSettings = PublishingSettings()
    spark: SparkSettings = SparkSettings()
    airflow: AirflowSettings = AirflowSettings()
    alerts: AlertSettings = AlertSettings()

    @property
    def public_root(self) -> Location:
        return resolve(self.paths.public, self.storage_options)

    @pydantic.model_validator(mode="after")
    def _has_something_to_count(self) -> "Settings":
        if self.totals.enabled and not self.site:
            raise ValueError("[totals] needs [site]")
        if self.totals.enabled and any(era.risk_tiers for era in self.eras.current.versions()):
            raise ValueError(
                "[totals] cannot be used with risk_tiers: totals count readers from everywhere, "
                "so a country of higher risk would not get the smaller ρ that its tier states"
            )
        if self.site and not self.site.has_countries:
            if not self.totals.enabled:
                raise ValueError("set site.geoip or site.country_header, or turn [totals] on")
            if self.rollups.periods:
                raise ValueError("roll-ups are by country: set site.geoip or site.country_header")
        return self

    @pydantic.model_validator(mode="after")
    def _retention_outlasts_periods(self) -> "Settings":
        """A period's first day must keep its noisy counts until its last day is published."""
        for kind in self.rollups.periods:
            least = {"week": 9, "month": 33}[kind]
            if max(self.input.retention_days, self.input.grace_days) < least:
                raise ValueError(f"roll-ups by {kind} need input.retention_days of {least} or more")
        return self
