"""The three tables of the paper, and the ways their headers are spelled."""

from dataclasses import dataclass
from typing import Literal

from dp_pageviews.policy.eras import Table

Kind = Literal["views", "hourly", "global"]

_SPELLINGS = {
    "project": ("Project", "wiki"),
    "page_id": ("Page ID",),
    "time": ("Date and Time", "datetime", "timestamp", "ts", "dt", "date", "day", "time"),
    "clock": ("Time", "hour"),
    "country": ("Country code", "Country"),
    "flag": ("Include", "include_pv", "included", "flag", "flagged"),
    "views": ("Count", "view_count", "views", "pageviews"),
    "title": ("Title", "page_title"),
    "agent": ("Agent type",),
    "agent_or_browser": ("Agent",),
    "year": ("Year",),
    "month": ("Month",),
}


@dataclass(frozen=True)
class TableKind:
    required: tuple[str, ...]
    optional: tuple[str, ...]
    table: Table | None
    """The table that it is stored in. The public dump has none."""

    @property
    def spellings(self) -> dict[str, tuple[str, ...]]:
        return {
            column: _SPELLINGS[column]
            for column in (*self.required, *self.optional, "agent_or_browser", "year", "month")
        }


KINDS_OF_TABLE: dict[Kind, TableKind] = {
    "views": TableKind(
        ("project", "page_id", "time", "country"),
        ("flag", "clock", "agent", "views"),
        "pageview_actor",
    ),
    "hourly": TableKind(
        ("project", "time", "country", "views"),
        ("page_id", "title", "clock", "agent"),
        "pageview_hourly",
    ),
    "global": TableKind(
        ("project", "time", "views"), ("page_id", "title", "agent", "country"), None
    ),
}
