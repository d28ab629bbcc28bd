"""The privacy parameters of each era. The defaults are the paper's."""

from datetime import date
from typing import Annotated, Any, Literal, Self, cast

import pydantic
from pydantic import Field, model_validator

from dp_pageviews.policy.bounds import HARD_BOUNDS, PAPER_FIGURES, Bounds
from dp_pageviews.policy.eras import EraName
from dp_pageviews.policy.value import Value
from dp_pageviews.settings.fields import Positive, explained


class EraSettings(Value):
    ingestion_threshold: Positive = 150
    release_threshold: Positive
    thresholds: Literal["fixed", "adaptive"] = "fixed"
    threshold_floor: Positive | None = None
    drop_rate_above: Positive
    warn: Bounds
    fail: Bounds
    """The `model_fields_set` of each names the bounds that the operator wrote."""
    changes: tuple[dict[str, Any], ...] = ()
    """Each has a day as `from`, and the keys that have other values from that day on."""

    @pydantic.field_validator("changes")
    @classmethod
    def _are_dated(cls, changes: tuple[dict[str, Any], ...]) -> tuple[dict[str, Any], ...]:
        for change in changes:
            if type(change.get("from")) is not date:
                raise ValueError("each needs a day without quotes, such as from = 2025-03-01")
            if change.keys() & {"client_max_pages", "client_max_pages_until"}:
                raise ValueError("k cannot change here. Use client_max_pages_until")
            if "changes" in change:
                raise ValueError("a change cannot have changes")
        return tuple(sorted(changes, key=lambda change: change["from"]))

    def on(self, day: date) -> Self:
        """Returns the values that are in force on that day."""
        in_force = self
        for change in self.changes:
            if change["from"] <= day:
                in_force = in_force._after(change)
        return in_force

    def versions(self) -> list[Self]:
        """Returns the first values, and those after each change."""
        return [self, *(self.on(change["from"]) for change in self.changes)]

    def _after(self, change: dict[str, Any]) -> Self:
        values = {**dict(self), **change, "changes": ()}
        del values["from"]
        changed = self.model_validate(values)
        warn = changed.warn.over(self.warn, written=self.warn.model_fields_set)
        fail = changed.fail.over(self.fail, written=self.fail.model_fields_set)
        return changed.model_copy(update={"warn": warn, "fail": fail})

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
        until = self.client_max_pages_until
        later_changes = [change for change in until if change > day]
        k_at_end_of_day = until[min(later_changes)] if later_changes else self.client_max_pages
        return max(k_at_end_of_day, until.get(day, 1))


class HourlyEraSettings(EraSettings):
    epsilon: Annotated[float, Field(ge=EPSILON_RANGE[0], le=EPSILON_RANGE[1], strict=True)] = 1.0
    protected_views: Annotated[int, Field(ge=10, le=1000, strict=True)]


_PAPER: dict[EraName, dict[str, int]] = {
    "current": {"release_threshold": 90, "drop_rate_above": 150},
    "historical": {"release_threshold": 450, "drop_rate_above": 450, "protected_views": 30},
    "pre_2017": {"release_threshold": 3500, "drop_rate_above": 3500, "protected_views": 300},
}


PAPER_ERAS = {name: {**values, "warn": {}, "fail": {}} for name, values in _PAPER.items()}


class Eras(Value):
    current: CurrentEraSettings
    historical: HourlyEraSettings
    pre_2017: HourlyEraSettings

    @pydantic.field_validator("*")
    @classmethod
    def _with_default_bounds(cls, era: EraSettings, info: pydantic.ValidationInfo) -> EraSettings:
        name = cast(EraName, info.field_name)
        warn = era.warn.over(PAPER_FIGURES[name])
        fail = era.fail.over(HARD_BOUNDS[name])
        era = era.model_copy(update={"warn": warn, "fail": fail})
        for change in era.changes:
            try:
                era.on(change["from"])
            except pydantic.ValidationError as error:
                raise ValueError(f"the change from {change['from']}: {explained(error)}") from None
        return era

    def __getitem__(self, name: EraName) -> CurrentEraSettings | HourlyEraSettings:
        era: CurrentEraSettings | HourlyEraSettings = getattr(self, name)
        return era


def paper_eras() -> Eras:
    return Eras.model_validate(PAPER_ERAS)
