"""All settings of one home."""

from typing import Annotated, Any, Literal

import pydantic
from pydantic import AfterValidator, Field

from dp_pageviews.policy.mechanism import Unit
from dp_pageviews.policy.value import Value
from dp_pageviews.settings.eras import Eras
from dp_pageviews.settings.events import EventsSettings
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
from dp_pageviews.storage.locations import Location, resolve
from dp_pageviews.storage.options import check_options

Engine = Literal["fast", "tumult"]
_FOR_ANY_SITE = {
    "name",
    "pages",
    "sitemap_hosts",
    "hosts",
    "partial_list",
    "accepted_pages",
    "has_silent_days",
    "synthetic",
}


class Settings(Value):
    """A home's settings, as `load_settings` reads them. docs/settings.md lists every key."""

    home: Place
    engine: Engine = "fast"
    eras: Eras
    paths: Paths
    tables: Tables = Tables()
    site: SiteSettings | None = None
    events: EventsSettings | None = None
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

    @property
    def unit(self) -> Unit:
        if self.events:
            return self.events.unit
        return self.site.unit if self.site else "device"

    @property
    def known_of_views(self) -> set[str]:
        """What the input says about a view, among all that a table of totals can need."""
        if self.events:
            return set(self.events.expressions)
        if self.site is None:
            return {"country"}
        has = {
            "country": self.site.has_countries,
            "referrer": self.site.has_referrers,
            "agent": True,
        }
        return {name for name, is_there in has.items() if is_there}

    @property
    def uses_catalog(self) -> bool:
        return any(dict(self.tables).values()) or bool(self.events and self.events.table)

    @pydantic.model_validator(mode="after")
    def _has_one_source(self) -> "Settings":
        if self.events is None:
            return self
        if self.site is None:
            raise ValueError("[events] needs [site], with name and pages")
        for_logs = sorted(self.site.model_fields_set - _FOR_ANY_SITE)
        if for_logs:
            raise ValueError(f"site.{for_logs[0]} is for logs, and cannot be used with [events]")
        return self

    @pydantic.model_validator(mode="after")
    def _has_something_to_count(self) -> "Settings":
        if self.totals.enabled and not self.site:
            raise ValueError("[totals] needs [site]")
        if self.totals.enabled and any(era.risk_tiers for era in self.eras.current.versions()):
            raise ValueError(
                "[totals] cannot be used with risk_tiers: totals count readers from everywhere, "
                "so a country of higher risk would not get the smaller ρ that its tier states"
            )
        if "country" not in self.known_of_views:
            countries = "events.country" if self.events else "site.geoip or site.country_header"
            if not self.totals.enabled:
                raise ValueError(f"set {countries}, or turn [totals] on")
            if self.rollups.periods:
                raise ValueError(f"roll-ups are by country: set {countries}")
        return self

    @pydantic.model_validator(mode="after")
    def _retention_outlasts_periods(self) -> "Settings":
        """A period's first day must keep its noisy counts until its last day is published."""
        for kind in self.rollups.periods:
            least = {"week": 9, "month": 33}[kind]
            if max(self.input.retention_days, self.input.grace_days) < least:
                raise ValueError(f"roll-ups by {kind} need input.retention_days of {least} or more")
        return self
