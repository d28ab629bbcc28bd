"""The section [site]."""

import re
import zoneinfo
from datetime import date
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import AfterValidator, Field, IPvAnyNetwork, model_validator

from dp_pageviews.policy.bounds import Share
from dp_pageviews.policy.page_paths import ascii_host
from dp_pageviews.policy.value import Value
from dp_pageviews.settings.eras import MaxPages
from dp_pageviews.settings.fields import Place, Positive, Text

HeaderName = Annotated[str, Field(pattern=r"^\$?[\w.-]+$")]


def _host_name(text: str) -> str:
    """An international name is written as browsers send it."""
    name = ascii_host(re.sub(r"(?i)^https?://|(:\d+)?/?$", "", text.strip()))
    if not re.fullmatch(r"[A-Za-z0-9._-]+", name):
        raise ValueError("must be a name such as example.org, with no path and no space")
    return name


Hosts = tuple[Annotated[str, AfterValidator(ascii_host), AfterValidator(str.lower)], ...]


def _known_zone(name: str) -> str:
    if name != "UTC" and name not in zoneinfo.available_timezones():
        raise ValueError("must be a time zone such as Europe/Berlin")
    return name


class JsonKeys(Value):
    """Where each field is in a log of JSON lines."""

    time: Text
    address: Text
    request: Text | None = None
    method: Text | None = None
    target: Text | None = None
    status: Text
    agent: Text
    host: Text | None = None
    purpose: Text | None = None
    referrer: Text | None = None

    @model_validator(mode="after")
    def _has_request(self) -> Self:
        has_only_request = self.request and not (self.method or self.target)
        has_only_parts = self.method and self.target and not self.request
        if not (has_only_request or has_only_parts):
            raise ValueError("name either request, or method and target")
        return self


class SiteSettings(Value):
    """The settings of a site, and of its access logs if it has no [events]."""

    name: Annotated[str, AfterValidator(_host_name)]
    pages: Place
    sitemap_hosts: Hosts = ()
    geoip: Place | None = None
    logs: tuple[Place, ...] = ()
    log_format: Text | None = None
    json_keys: JsonKeys | None = None
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    hosts: Hosts = ()
    address_header: HeaderName | None = None
    trusted_proxies: tuple[IPvAnyNetwork, ...] = ()
    ignored_networks: tuple[IPvAnyNetwork, ...] = ()
    reader_networks: tuple[IPvAnyNetwork, ...] = ()
    country_header: HeaderName | None = None
    flag_header: HeaderName | None = None
    filter_max_pages: MaxPages | None = None
    uri_is_original: bool = False
    partial_list: bool = False
    accepted_pages: Positive | None = None
    has_silent_days: bool = False
    complete_days: tuple[date, ...] = ()
    retired_logs: tuple[Place, ...] = ()
    masked_addresses: bool = False
    max_unreadable_share: Share = 0.01
    synthetic: bool = False

    @pydantic.field_validator(
        "logs",
        "retired_logs",
        "complete_days",
        "hosts",
        "sitemap_hosts",
        "trusted_proxies",
        "ignored_networks",
        "reader_networks",
        mode="before",
    )
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | date) else value

    @property
    def has_countries(self) -> bool:
        return bool(self.geoip or self.country_header)

    @property
    def has_referrers(self) -> bool:
        """Whether the settings leave room for them. `init` looks at a format that is recognised."""
        if self.json_keys:
            return bool(self.json_keys.referrer)
        written = self.log_format or ""
        is_template = "$" in written or "%" in written
        return "referer" in written.lower() if is_template else written != "aws-elb"

    @property
    def unit(self) -> Literal["device", "visitor"]:
        return "device" if self.flag_header else "visitor"

    @property
    def headers(self) -> dict[str, str]:
        """The request headers that are read, by the column that each gives."""
        named = {
            "address": self.address_header,
            "country": self.country_header,
            "flag": self.flag_header,
        }
        return {column: header for column, header in named.items() if header}
