"""The section [site]."""

from typing import Annotated, Any, Self

import pydantic
from pydantic import (
    AfterValidator,
    Field,
    model_validator,
)

from dp_pageviews.policy.bounds import Share
from dp_pageviews.policy.mechanism import Unit
from dp_pageviews.policy.value import Value
from dp_pageviews.settings.fields import Place, Text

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
