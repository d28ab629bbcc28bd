"""The sections of the settings, except [eras], [events] and [site]."""

import re
import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import pydantic
from pydantic import AfterValidator, Field, SecretStr, create_model

from dp_pageviews.policy.bounds import Share
from dp_pageviews.policy.countries import Risk, country_names, risks_on
from dp_pageviews.policy.eras import PAGE_IDS_FROM, Table, today
from dp_pageviews.policy.page_paths import ascii_host
from dp_pageviews.policy.periods import PeriodKind
from dp_pageviews.policy.referrers import OF_PROTECTED_COUNTRIES
from dp_pageviews.policy.totals import CELLS, DEFAULT_SHARE_OF_CELLS, TABLES
from dp_pageviews.policy.value import Value
from dp_pageviews.settings.fields import Count, Memory, Place, Positive, TableName, Text
from dp_pageviews.storage.locations import Location

Days = Annotated[int, Field(ge=1, le=36_500, strict=True)]
Duration = Annotated[float, Field(gt=0, le=10**6)]


class Paths(Value):
    """Folders or URLs. Relative paths start at the home."""

    pageview_actor: Place = Path("input/pageview_actor")
    pageview_hourly: Place = Path("input/pageview_hourly")
    pageview_complete: Place = Path("input/pageview_complete")
    page_items: Place = Path("input/page_items")
    countries: Place | None = None
    private: Place = Path("private")
    public: Text = "public"

    def table(self, name: Table) -> Location:
        return self.pageview_actor if name == "pageview_actor" else self.pageview_hourly


class Tables(Value):
    """The names of tables in Spark's catalog. Each stands in for the path of its name."""

    pageview_actor: TableName | None = None
    pageview_hourly: TableName | None = None
    page_items: TableName | None = None

    def __getitem__(self, name: Table) -> str | None:
        return self.pageview_actor if name == "pageview_actor" else self.pageview_hourly


class InputSettings(Value):
    agent_types: tuple[Literal["user", "spider", "automated"], ...] = Field(("user",), min_length=1)
    page_ids_from: Annotated[date, Field(le=PAGE_IDS_FROM)] = PAGE_IDS_FROM
    complete_when: Literal["markers", "next_day_started"] = "markers"
    retention_days: Days = 90
    grace_days: Days = 7
    allow_empty_hours: bool = False
    min_flagged_share: Share = 0.1
    max_flagged_share: Share = 0.99
    tiny_site_views: Count = 100
    only_flagged_rows: bool = False
    min_public_share: Share = 0.97
    max_public_share: Annotated[float, Field(ge=1)] = 1.03
    max_public_gap: Annotated[float, Field(ge=0)] = 0.03
    max_public_surplus: Annotated[float, Field(ge=0)] = 0.03
    only_live_files: tuple[Table | Literal["events"], ...] = ()
    min_publishable_share: Share = 0
    max_repeated_rows: Count = 10
    max_clock_skew_seconds: Count = 300
    max_stray_share: Share = 0.001
    max_bad_line_share: Share = 0.001
    max_line_length: Positive = 10_000
    max_pages: Positive = 5_000_000


class StorageSettings(Value):
    old_versions_expire: bool = False


class SparkSettings(Value):
    master: Text = "local[*]"
    driver_memory: Memory | None = None
    task_memory: Memory = "1g"
    executor_wait_minutes: Duration = 5
    conf: dict[str, str | bool | int | float] = Field(default_factory=dict)


class TimeLimits(Value):
    aggregate: Duration = 720  # The `tumult` engine needs six hours.
    validate_: Annotated[Duration, Field(alias="validate")] = 60
    publish: Duration = 60
    rollup: Duration = 240
    awaited: Duration = 10  # One check by a sensor that needs Spark for it.

    def __getitem__(self, step: str) -> float:
        return float(self.model_dump(by_alias=True).get(step, self.aggregate))


class AirflowSettings(Value):
    job_python: Text = sys.executable
    spark_connection: Text = "spark_default"
    storage_connection: Text | None = None
    cluster_application: Text | None = None
    wait_hours: Duration = 72
    backfills_wait: bool = False
    batch_days: Positive | None = None
    time_limit_minutes: TimeLimits = TimeLimits()
    poll_seconds: Duration = 60


class AlertSettings(Value):
    email_to: tuple[Annotated[str, Field(pattern=r"^[^@\s]+@[^@\s]+$")], ...] = ()
    smtp_connection: Text = "smtp_default"
    webhook_url: SecretStr | None = None
    urls: tuple[SecretStr, ...] = ()
    """In Apprise's notation."""
    due_hour: Annotated[int, Field(ge=0, le=23, strict=True)] = 12
    first_day: Annotated[date, Field(ge=date(2015, 7, 1), le=date(2100, 1, 1))] | None = None

    @pydantic.field_validator("webhook_url")
    @classmethod
    def _is_http(cls, url: SecretStr) -> SecretStr:
        if not url.get_secret_value().startswith(("http://", "https://")):
            raise ValueError("must start with http:// or https://")
        return url


class RollupSettings(Value):
    periods: tuple[PeriodKind, ...] = ()
    risk_tiers: bool = False


class PublishingSettings(Value):
    lookup: bool = True
    licence: Text | None = None
    licence_url: Annotated[str, Field(pattern=r"^https?://\S+$")] | None = None
    attribution: Text | None = None
    attribution_url: Annotated[str, Field(pattern=r"^https?://\S+$")] | None = None
    protected_countries: tuple[str, ...] = ()
    """These are never published, whatever the other lists say."""

    @pydantic.field_validator("protected_countries")
    @classmethod
    def _are_country_codes(cls, written: tuple[str, ...]) -> tuple[str, ...]:
        codes = []
        for text in written:
            code = text.strip().upper()
            if code not in country_names():  # A misspelt code would protect nobody.
                raise ValueError(f"{text!r} is not a two-letter country code, such as JP or GB")
            codes.append(code)
        return tuple(codes)


Weight = Annotated[float, Field(ge=0.01, le=1)]


def shares_model() -> type[Value]:
    """Returns the section totals.shares, which has a setting for each declared table."""
    shares: dict[str, Any] = {}
    for name, table in TABLES.items():
        shares[name] = (Weight if table.default_share else Weight | None, table.default_share)
    shares[CELLS] = (Weight, DEFAULT_SHARE_OF_CELLS)
    meaning = "Of the day's ρ. Those of the tables that are made are scaled to add up to 1."
    return create_model("TotalsShares", __base__=Value, __doc__=meaning, **shares)


if TYPE_CHECKING:
    TotalsShares = Value
else:
    TotalsShares = shares_model()


ReferrerName = Annotated[str, Field(max_length=60, pattern=r"^\S([^\x00-\x1f\x7f]*\S)?$")]


def _domain(text: str) -> str:
    domain = ascii_host(text).lower().removeprefix("www.")
    if not re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)+", domain):
        raise ValueError("must be a domain such as example.net")
    ending = domain.rpartition(".")[2].upper()
    if (
        OF_PROTECTED_COUNTRIES.search(domain)
        or risks_on(today()).get(ending, Risk.LOWER) > Risk.LOWER
    ):
        raise ValueError("its count would stand for a country whose readers are protected")
    return domain


class TotalsSettings(Value):
    enabled: bool = False
    shares: TotalsShares = TotalsShares()
    referrers: dict[ReferrerName, tuple[Annotated[str, AfterValidator(_domain)], ...]] = Field(
        default_factory=dict
    )
    """More names, each with its domains."""
