"""Settings: the paper's values, overridden by HOME/dp-pageviews.toml."""

import json
import os
import sys
import tomllib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

import pydantic
from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    SecretStr,
    WithJsonSchema,
    model_validator,
)

from dp_pageviews.errors import StoreError, UsageError
from dp_pageviews.policy.bounds import HARD_BOUNDS, PAPER_FIGURES, Bounds, Share
from dp_pageviews.policy.eras import PAGE_IDS_FROM, EraName, Table
from dp_pageviews.policy.mechanism import Unit
from dp_pageviews.policy.periods import PeriodKind
from dp_pageviews.policy.value import Value
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import (
    OBJECT_STORES,
    Location,
    can_hold_a_ledger,
    full_text,
    parse_location,
    resolve,
)
from dp_pageviews.storage.options import check_options, with_login_for_sftp

HOME_VARIABLE = "DP_PAGEVIEWS_HOME"
ALERTS_VARIABLE = "DP_PAGEVIEWS_ALERTS"
OPTIONS_VARIABLE = "DP_PAGEVIEWS_STORAGE_OPTIONS"
FILE_NAME = "dp-pageviews.toml"

Engine = Literal["fast", "tumult"]
Positive = Annotated[int, Field(ge=1, le=10**9, strict=True)]
Count = Annotated[int, Field(ge=0, strict=True)]
Memory = Annotated[str, Field(pattern=r"^[1-9]\d*[mg]$")]
Text = Annotated[str, Field(min_length=1)]


class EraSettings(Value):
    ingestion_threshold: Positive = 150
    release_threshold: Positive
    thresholds: Literal["fixed", "adaptive"] = "fixed"
    threshold_floor: Positive | None = None
    drop_rate_above: Positive
    warn: Bounds
    fail: Bounds
    """The `model_fields_set` of each names the bounds that the operator wrote."""

    @model_validator(mode="after")
    def _floor_is_below_threshold(self) -> Self:
        if self.threshold_floor and self.threshold_floor > self.release_threshold:
            raise ValueError("threshold_floor must not be above release_threshold")
        return self


# The upper limits keep a slip of the decimal point from all but turning the noise off.
RHO_RANGE = (1e-5, 0.5)
EPSILON_RANGE = (0.1, 5.0)


MaxPages = Annotated[int, Field(ge=1, le=100, strict=True)]


class CurrentEraSettings(EraSettings):
    rho: Annotated[float, Field(ge=RHO_RANGE[0], le=RHO_RANGE[1], strict=True)] = 0.015
    client_max_pages: MaxPages = 10
    client_max_pages_until: dict[date, MaxPages] = Field(default_factory=dict)
    """Each day on which k changed, with the k that was in force until then."""
    risk_tiers: bool = False

    def max_pages_on(self, day: date) -> int:
        """The day of a change had both values, so it gets the larger."""
        earlier = self.client_max_pages_until
        next_change = min((change for change in earlier if change > day), default=None)
        later = earlier[next_change] if next_change else self.client_max_pages
        return max(later, earlier.get(day, 1))


class HourlyEraSettings(EraSettings):
    epsilon: Annotated[float, Field(ge=EPSILON_RANGE[0], le=EPSILON_RANGE[1], strict=True)] = 1.0
    protected_views: Annotated[int, Field(ge=10, le=1000, strict=True)]


_PAPER: dict[EraName, dict[str, int]] = {
    "current": {"release_threshold": 90, "drop_rate_above": 150},
    "historical": {"release_threshold": 450, "drop_rate_above": 450, "protected_views": 30},
    "pre_2017": {"release_threshold": 3500, "drop_rate_above": 3500, "protected_views": 300},
}


_PAPER_ERAS = {name: {**values, "warn": {}, "fail": {}} for name, values in _PAPER.items()}


class Eras(Value):
    current: CurrentEraSettings
    historical: HourlyEraSettings
    pre_2017: HourlyEraSettings

    @pydantic.field_validator("*")
    @classmethod
    def _with_default_bounds(cls, era: EraSettings, info: pydantic.ValidationInfo) -> EraSettings:
        name = cast(EraName, info.field_name)
        warn, fail = era.warn.over(PAPER_FIGURES[name]), era.fail.over(HARD_BOUNDS[name])
        return era.model_copy(update={"warn": warn, "fail": fail})

    def __getitem__(self, name: EraName) -> CurrentEraSettings | HourlyEraSettings:
        era: CurrentEraSettings | HourlyEraSettings = getattr(self, name)
        return era


def paper_eras() -> Eras:
    return Eras.model_validate(_PAPER_ERAS)


Place = Annotated[
    Location,
    PlainValidator(parse_location),
    PlainSerializer(str, when_used="json"),
    WithJsonSchema({}),
]
TableName = Annotated[str, Field(pattern=r"^\w+(\.\w+){0,2}$")]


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
    """In Spark's catalog. Each stands in for the path of its name."""

    pageview_actor: TableName | None = None
    pageview_hourly: TableName | None = None
    page_items: TableName | None = None

    def __getitem__(self, name: Table) -> str | None:
        return self.pageview_actor if name == "pageview_actor" else self.pageview_hourly


class InputSettings(Value):
    agent_types: tuple[Literal["user", "spider", "automated"], ...] = Field(("user",), min_length=1)
    page_ids_from: Annotated[date, Field(le=PAGE_IDS_FROM)] = PAGE_IDS_FROM
    complete_when: Literal["markers", "next_day_started"] = "markers"
    retention_days: Positive = 90
    grace_days: Positive = 7
    allow_empty_hours: bool = False
    min_flagged_share: Share = 0.1
    max_flagged_share: Share = 0.99
    tiny_site_views: Count = 250_000
    min_public_share: Share = 0.5
    max_public_share: Annotated[float, Field(ge=1)] = 1.3
    max_public_gap: Annotated[float, Field(ge=0)] = 0.03
    max_public_surplus: Annotated[float, Field(ge=0)] = 0.03
    only_live_files: tuple[Table, ...] = ()
    min_publishable_share: Share = 0
    max_repeated_rows: Count = 10
    max_clock_skew_seconds: Count = 300
    max_stray_share: Share = 0.001
    max_bad_line_share: Share = 0.001
    max_line_length: Positive = 10_000
    max_pages: Positive = 5_000_000


class SparkSettings(Value):
    master: Text = "local[*]"
    driver_memory: Memory | None = None
    task_memory: Memory = "1g"
    executor_wait_minutes: Annotated[float, Field(gt=0)] = 5
    conf: dict[str, str | bool | int | float] = Field(default_factory=dict)


class TimeLimits(Value):
    aggregate: Annotated[float, Field(gt=0)] = 720  # The `tumult` engine needs six hours.
    validate_: Annotated[float, Field(gt=0, alias="validate")] = 60
    publish: Annotated[float, Field(gt=0)] = 60
    rollup: Annotated[float, Field(gt=0)] = 240
    awaited: Annotated[float, Field(gt=0)] = 10  # One check by a sensor that needs Spark for it.

    def __getitem__(self, step: str) -> float:
        return float(self.model_dump(by_alias=True).get(step, self.aggregate))


class AirflowSettings(Value):
    job_python: Text = sys.executable
    spark_connection: Text = "spark_default"
    storage_connection: Text | None = None
    cluster_application: Text | None = None
    wait_hours: Annotated[float, Field(gt=0)] = 72
    backfills_wait: bool = False
    time_limit_minutes: TimeLimits = TimeLimits()
    poll_seconds: Annotated[float, Field(gt=0)] = 60


class AlertSettings(Value):
    email_to: tuple[Annotated[str, Field(pattern=r"^[^@\s]+@[^@\s]+$")], ...] = ()
    smtp_connection: Text = "smtp_default"
    webhook_url: SecretStr | None = None
    due_hour: Annotated[int, Field(ge=0, le=23, strict=True)] = 12
    first_day: Annotated[date, Field(ge=date(2015, 7, 1))] | None = None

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
    licence: Text | None = None
    licence_url: Annotated[str, Field(pattern=r"^https?://\S+$")] | None = None


HeaderName = Annotated[str, Field(pattern=r"^\$?[\w-]+$")]


class SiteSettings(Value):
    """For a site that has access logs in place of Wikimedia's tables."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]+$")]
    pages: Place
    geoip: Place | None = None
    logs: tuple[Place, ...] = ()
    log_format: Text | None = None
    hosts: tuple[Annotated[str, AfterValidator(str.lower)], ...] = ()
    address_header: HeaderName | None = None
    country_header: HeaderName | None = None
    flag_header: HeaderName | None = None
    max_unreadable_share: Share = 0.01
    synthetic: bool = False

    @pydantic.field_validator("logs", "hosts", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _has_countries(self) -> Self:
        if not (self.geoip or self.country_header):
            raise ValueError("set geoip or country_header, so that a view has a country")
        return self

    @property
    def unit(self) -> Unit:
        return "device" if self.flag_header else "visitor"

    @property
    def headers(self) -> dict[str, str]:
        """By the column that each gives."""
        named = {
            "address": self.address_header,
            "country": self.country_header,
            "flag": self.flag_header,
        }
        return {column: header for column, header in named.items() if header}


class Settings(Value):
    home: Place
    engine: Engine = "fast"
    eras: Eras
    paths: Paths
    tables: Tables = Tables()
    site: SiteSettings | None = None
    storage_options: Annotated[dict[str, Any], AfterValidator(check_options)] = Field(
        default_factory=dict, repr=False
    )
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
    def _retention_outlasts_periods(self) -> "Settings":
        """A period's first day must keep its noisy counts until its last day is published."""
        for kind in self.rollups.periods:
            least = {"week": 9, "month": 33}[kind]
            if max(self.input.retention_days, self.input.grace_days) < least:
                raise ValueError(f"roll-ups by {kind} need input.retention_days of {least} or more")
        return self


def load_settings(
    home: Location | str | None = None, storage_options: Mapping[str, Any] | None = None
) -> Settings:
    """Read the settings of `home`, by default the folder or URL that DP_PAGEVIEWS_HOME names.

    `storage_options`, such as credentials, go on top of those in the environment and the file.
    """
    home = home or os.environ.get(HOME_VARIABLE)
    if not home:
        raise UsageError(f"Name the data folder with --home or {HOME_VARIABLE}.")
    options = {**_options_from_environment(), **(storage_options or {})}
    place = resolve(home, options)
    file = place / FILE_NAME
    written = _read_toml(file)
    if "home" in written:
        raise UsageError(f"{file}: home: unknown setting.")
    defaults = {"home": place, "eras": _PAPER_ERAS, "paths": {}}
    try:
        settings = Settings.model_validate(_merged(defaults, written))
    except pydantic.ValidationError as error:
        raise UsageError(f"{file}: {_explain(error)}.") from None
    places = (place, *dict(settings.paths).values())
    options = with_login_for_sftp(_merged(settings.storage_options, options), places)
    paths = _absolute(settings.paths, place, options)
    settings = settings.model_copy(update={"paths": paths, "storage_options": options})
    return _for_site(settings, settings.site) if settings.site else settings


def _for_site(settings: Settings, site: SiteSettings) -> Settings:
    if settings.tables.pageview_actor or settings.eras.current.thresholds == "adaptive":
        raise UsageError(
            "[site] cannot be used with tables.pageview_actor, or with adaptive thresholds, which "
            "need public totals."
        )

    def absolute(place: Location) -> Location:
        return resolve(place, settings.storage_options, settings.home)

    places = {
        "pages": absolute(site.pages),
        "geoip": site.geoip and absolute(site.geoip),
        "logs": tuple(map(absolute, site.logs)),
    }
    limits: dict[str, Any] = {"allow_empty_hours": True, "agent_types": ("user",)}
    if site.unit == "visitor":  # One visitor who reloads a page all day must not stop a release.
        limits["min_flagged_share"] = 0
    return settings.model_copy(
        update={
            "site": site.model_copy(update=places),
            "input": settings.input.model_copy(update=limits),
        }
    )


def locate(settings: Settings, text: str) -> Location:
    """A file that a user names on the command line."""
    return resolve(text, settings.storage_options, is_input=True)


def _options_from_environment() -> dict[str, Any]:
    try:
        return dict(json.loads(os.environ.get(OPTIONS_VARIABLE) or "{}"))
    except (ValueError, TypeError):
        raise UsageError(f"{OPTIONS_VARIABLE} must be a JSON object.") from None


def _read_toml(file: Location) -> dict[str, Any]:
    try:
        raw = files.read(file) or b""
        utf16 = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except StoreError:
        raise
    except UnicodeDecodeError:
        raise UsageError(f"{file} is not UTF-8 text: save it as UTF-8.") from None
    except (OSError, tomllib.TOMLDecodeError) as error:
        raise UsageError(f"{file} cannot be read: {error}.") from None


def alerts_from_environment() -> AlertSettings:
    """The channels to use while the settings file cannot be read."""
    try:
        return AlertSettings.model_validate_json(os.environ.get(ALERTS_VARIABLE) or "{}")
    except pydantic.ValidationError as error:
        raise UsageError(f"{ALERTS_VARIABLE}: {_explain(error)}.") from None


def _merged(defaults: Any, written: Any) -> Any:
    if not (isinstance(defaults, dict) and isinstance(written, dict)):
        return written
    return defaults | {key: _merged(defaults.get(key), value) for key, value in written.items()}


def _explain(error: pydantic.ValidationError) -> str:
    return "; ".join(
        ".".join(map(str, fault["loc"]))
        + ": "
        + ("unknown setting" if fault["type"] == "extra_forbidden" else fault["msg"])
        for fault in error.errors()
    )


def _absolute(paths: Paths, home: Location, options: Mapping[str, Any]) -> Paths:
    places = {
        name: resolve(place, options, home, is_input=name.startswith("page"))
        for name, place in paths
        if place
    }
    public, private = places["public"], places["private"]
    if not can_hold_a_ledger(private):
        raise UsageError(
            "paths.private must be a folder, or on a store that can create a file only if it is "
            f"absent: {', '.join(sorted(OBJECT_STORES))}."
        )
    for name in ("private", "pageview_actor", "pageview_hourly"):
        if f"{places[name]}/".startswith(f"{str(public).rstrip('/')}/"):
            raise UsageError(f"paths.{name} lies inside paths.public and would be served.")
    return paths.model_copy(update={**places, "public": full_text(public)})
