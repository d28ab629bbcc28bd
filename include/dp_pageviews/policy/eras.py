"""The paper's three eras."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Literal

EraName = Literal["pre_2017", "historical", "current"]
Table = Literal["pageview_actor", "pageview_hourly"]


@dataclass(frozen=True)
class Era:
    """A span of days that share a dataset, an input table and a method."""

    name: EraName
    dataset: str
    first_day: date
    last_day: date | None
    table: Table
    has_item_ids: bool = True

    @property
    def dag_id(self) -> str:
        return f"dp_pageviews_{self.name}"

    @property
    def may_lack_ids(self) -> bool:
        return self.first_day < PAGE_IDS_FROM

    @property
    def span(self) -> str:
        if self.last_day is None:
            return f"from {self.first_day}"
        return f"{self.first_day} to {self.last_day}"


PRE_2017 = Era(
    "pre_2017",
    "country_project_page_historical_pre_2017",
    date(2015, 7, 1),
    date(2017, 2, 8),
    "pageview_hourly",
    has_item_ids=False,
)
HISTORICAL = Era(
    "historical",
    "country_project_page_historical",
    date(2017, 2, 9),
    date(2023, 2, 5),
    "pageview_hourly",
)
CURRENT = Era("current", "country_project_page", date(2023, 2, 6), None, "pageview_actor")
PAGE_IDS_FROM = date(2015, 11, 24)  # In Wikimedia's hourly table.
ERAS = (CURRENT, HISTORICAL, PRE_2017)


def era_of(day: date) -> Era:
    """Returns the day's era. Raises ValueError for a day before the first era."""
    for era in ERAS:
        if day >= era.first_day:
            return era
    raise ValueError(f"{day} is before {PRE_2017.first_day}, the first day of any dataset.")


def today() -> date:
    """Days are UTC days, whatever the machine's time zone."""
    return datetime.now(UTC).date()


def yesterday() -> date:
    return today() - timedelta(days=1)


def days_between(first: date, last: date) -> Iterator[date]:
    """Both ends included."""
    return (first + timedelta(days=offset) for offset in range((last - first).days + 1))


def spans(days: Iterable[date]) -> list[tuple[date, date]]:
    """Runs of consecutive days, each as (first, last)."""
    runs: list[tuple[date, date]] = []
    for day in sorted(days):
        if runs and day == runs[-1][1] + timedelta(days=1):
            runs[-1] = (runs[-1][0], day)
        else:
            runs.append((day, day))
    return runs


def name_days(days: Iterable[date], most: int = 10) -> str:
    named = [str(first) if first == last else f"{first} to {last}" for first, last in spans(days)]
    if len(named) > most:
        return f"{', '.join(named[:most])} and {len(named) - most} more"
    return ", ".join(named)
