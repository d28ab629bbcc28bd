"""Settings: the paper's values, overridden by HOME/dp-pageviews.toml."""

import os
import sys
import tomllib
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field, SecretStr, model_validator

from dp_pageviews.errors import UsageError
from dp_pageviews.policy.bounds import HARD_BOUNDS, PAPER_FIGURES, Bounds, Share
from dp_pageviews.policy.eras import EraName, Table
from dp_pageviews.policy.value import Value

HOME_VARIABLE = "DP_PAGEVIEWS_HOME"
FILE_NAME = "dp-pageviews.toml"

Engine = Literal["fast", "tumult"]
Positive = Annotated[int, Field(ge=1, le=10**9, strict=True)]
Text = Annotated[str, Field(min_length=1)]


class EraSettings(Value):
    ingestion_threshold: Positive = 150
    release_threshold: Positive
    thresholds: Literal["fixed", "adaptive"] = "fixed"
    threshold_floor: Positive | None = None
    drop_rate_above: Positive
    warn: Bounds
    fail: Bounds

    @model_validator(mode="after")
    def _floor_is_below_threshold(self) -> Self:
        if self.threshold_floor and self.threshold_floor > self.release_threshold:
            raise ValueError("threshold_floor must not be above release_threshold")
        return self


# The upper limits keep a slip of the decimal point from all but turning the noise off.
RHO_RANGE = (1e-5, 0.5)
EPSILON_RANGE = (0.1, 5.0)


class CurrentEraSettings(EraSettings):
    rho: Annotated[float, Field(ge=RHO_RANGE[0], le=RHO_RANGE[1], strict=True)] = 0.015
    client_max_pages: Annotated[int, Field(ge=1, le=100, strict=True)] = 10
    risk_tiers: bool = False


class HourlyEraSettings(EraSettings):
    epsilon: Annotated[float, Field(ge=EPSILON_RANGE[0], le=EPSILON_RANGE[1], strict=True)] = 1.0
    protected_views: Annotated[int, Field(ge=10, le=1000, strict=True)]


_PAPER: dict[EraName, dict[str, int]] = {
    "current": {"release_threshold": 90, "drop_rate_above": 150},
    "historical": {"release_threshold": 450, "drop_rate_above": 450, "protected_views": 30},
    "pre_2017": {"release_threshold": 3500, "drop_rate_above": 3500, "protected_views": 300},
}


class Eras(Value):
    current: CurrentEraSettings
    historical: HourlyEraSettings
    pre_2017: HourlyEraSettings

    def __getitem__(self, name: EraName) -> CurrentEraSettings | HourlyEraSettings:
        era: CurrentEraSettings | HourlyEraSettings = getattr(self, name)
        return era


def paper_eras() -> Eras:
    return Eras.model_validate(
        {
            name: {**parameters, "warn": PAPER_FIGURES[name], "fail": HARD_BOUNDS[name]}
            for name, parameters in _PAPER.items()
        }
    )


class Paths(Value):
    """Relative paths start at the home folder."""

    pageview_actor: Path = Path("input/pageview_actor")
    pageview_hourly: Path = Path("input/pageview_hourly")
    pageview_complete: Path = Path("input/pageview_complete")
    page_items: Path = Path("input/page_items")
    countries: Path | None = None
    private: Path = Path("private")
    public: Text = "public"

    def table(self, name: Table) -> Path:
        return self.pageview_actor if name == "pageview_actor" else self.pageview_hourly


class InputSettings(Value):
    agent_types: tuple[Literal["user", "spider", "automated"], ...] = Field(("user",), min_length=1)
    retention_days: Positive = 90
    grace_days: Positive = 7
    allow_empty_hours: bool = False
    min_flagged_share: Share = 0.1
    min_public_share: Share = 0.5
    max_bad_line_share: Share = 0.001
    max_line_length: Positive = 10_000
    max_pages: Positive = 5_000_000


class SparkSettings(Value):
    master: Text = "local[*]"
    driver_memory: Annotated[str, Field(pattern=r"^[1-9]\d*[mg]$")] | None = None
    conf: dict[str, str | bool | int | float] = Field(default_factory=dict)


class AirflowSettings(Value):
    job_python: Text = sys.executable
    spark_connection: Text = "spark_default"
    wait_hours: Annotated[float, Field(gt=0)] = 72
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


class Settings(Value):
    home: Path
    engine: Engine = "fast"
    eras: Eras
    paths: Paths
    storage_options: dict[str, Any] = Field(default_factory=dict, repr=False)
    input: InputSettings = InputSettings()
    spark: SparkSettings = SparkSettings()
    airflow: AirflowSettings = AirflowSettings()
    alerts: AlertSettings = AlertSettings()


def load_settings(home: Path | str | None = None) -> Settings:
    """Read the settings of `home`, by default the folder that DP_PAGEVIEWS_HOME names."""
    home = home or os.environ.get(HOME_VARIABLE)
    if not home:
        raise UsageError(f"Name the data folder with --home or {HOME_VARIABLE}.")
    home = Path(home).expanduser().resolve()
    file = home / FILE_NAME
    written = _read_toml(file)
    if "home" in written:
        raise UsageError(f"{file}: home: unknown setting.")
    defaults = {"home": home, "eras": paper_eras().model_dump(), "paths": {}}
    try:
        settings = Settings.model_validate(_merged(defaults, written))
    except pydantic.ValidationError as error:
        raise UsageError(f"{file}: {_explain(error)}.") from None
    return settings.model_copy(update={"paths": _absolute(settings.paths, home)})


def _read_toml(file: Path) -> dict[str, Any]:
    try:
        raw = file.read_bytes()
        utf16 = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except FileNotFoundError:
        return {}
    except UnicodeDecodeError:
        raise UsageError(f"{file} is not UTF-8 text: save it as UTF-8.") from None
    except (OSError, tomllib.TOMLDecodeError) as error:
        raise UsageError(f"{file} cannot be read: {error}.") from None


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


def _absolute(paths: Paths, home: Path) -> Paths:
    def resolve(path: Path | str) -> Path:
        return (home / Path(path).expanduser()).resolve()

    folders = {name: path for name, path in paths if isinstance(path, Path)}
    for name, path in folders.items():
        if path.parts and path.parts[0].endswith(":"):
            raise UsageError(f"paths.{name} must be a folder or a mount, not a URL.")
        folders[name] = resolve(path)
    public = paths.public.removeprefix("file://")
    if "://" not in public:
        public = str(resolve(public))
        for name in ("private", "pageview_actor", "pageview_hourly"):
            if folders[name].is_relative_to(public):
                raise UsageError(f"paths.{name} lies inside paths.public and would be served.")
    return paths.model_copy(update={**folders, "public": public})
