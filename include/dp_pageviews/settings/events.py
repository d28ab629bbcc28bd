"""The section [events]."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from dp_pageviews.policy.mechanism import IdUnit
from dp_pageviews.policy.value import Value
from dp_pageviews.settings.fields import Place, TableName, Text

EventFormat = Literal["parquet", "orc", "json", "csv"]
Days = Annotated[int, Field(ge=0, le=30, strict=True)]
Expression = Annotated[str, Field(max_length=2000), AfterValidator(str.strip)]
"""Spark SQL over one row. An empty one turns a preset's expression off."""

_NOT_A_VISITOR = re.compile(
    r"(?i)session|event_fingerprint|\bsid\b|idvisit\b"
    r"|(?<![a-z])(event|page_?view|message|insert|request|visit|hit|batch_page)_?(uu)?id\b"
)


def _ga4_parameter(key: str) -> str:
    return f"get(filter(event_params, each -> each.key = '{key}'), 0).value.string_value"


PRESETS: dict[str, dict[str, Any]] = {
    "snowplow": {
        "visitor": "domain_userid",
        "visitor_is": "a browser's first-party cookie",
        "time": "collector_tstamp",
        "page": "page_url",
        "country": "geo_country",
        "referrer": "page_referrer",
        "agent": "useragent",
        "where": "event_name = 'page_view'",
        "complete_when": "clock",
    },
    "ga4": {
        "visitor": "user_pseudo_id",
        "visitor_is": "a browser's first-party cookie",
        "time": "event_timestamp",
        "page": _ga4_parameter("page_location"),
        "country": "geo.country",
        "referrer": _ga4_parameter("page_referrer"),
        "where": "event_name = 'page_view'",
        "columns": "event_params array<struct<key string, value struct<string_value string>>>",
        "early_days": 1,  # Its tables follow the property's time zone.
        "complete_when": "clock",
        "wait_hours": 24,
    },
}


class EventsSettings(Value):
    """The settings of a site that keeps its views in a table of events."""

    path: Place | None = None
    table: TableName | None = None
    format: EventFormat | None = None
    options: dict[str, str | bool | int] = Field(default_factory=dict)
    columns: Expression = ""
    preset: Literal["snowplow", "ga4"] | None = None
    visitor: Annotated[Expression, Field(min_length=1)]
    visitor_is: Annotated[Text, Field(max_length=200, pattern=r"^\S[^\x00-\x1f]*$")]
    time: Annotated[Expression, Field(min_length=1)]
    page: Annotated[Expression, Field(min_length=1)]
    country: Expression = ""
    referrer: Expression = ""
    agent: Expression = ""
    where: Expression = ""
    partition: Expression | None = None
    one_view_each: bool = False
    late_days: Days = 1
    early_days: Days = 0
    complete_when: Literal["markers", "clock"] = "markers"
    wait_hours: Annotated[float, Field(ge=0, le=720)] = 1

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, written: Any) -> Any:
        if not isinstance(written, dict):
            return written
        preset = dict(PRESETS.get(str(written.get("preset")), {}))
        if preset and written.get("visitor", preset["visitor"]) != preset["visitor"]:
            del preset["visitor_is"]  # It would be published about another id.
        return preset | written

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if (self.path is None) == (self.table is None):
            raise ValueError("set either events.path or events.table")
        if _NOT_A_VISITOR.search(self.visitor):
            raise ValueError(
                "events.visitor names the id of a session or of an event. One reader has many of "
                "those, so none would be protected. Use an id that lasts for the whole day"
            )
        return self

    @property
    def unit(self) -> IdUnit:
        return IdUnit(visitor=" ".join(self.visitor.split()), visitor_is=self.visitor_is)

    @property
    def expressions(self) -> dict[str, str]:
        """Those that are set, by the name of their setting."""
        names = ("where", "time", "visitor", "page", "country", "referrer", "agent")
        return {name: getattr(self, name) for name in names if getattr(self, name)}
