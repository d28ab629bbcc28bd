"""The weeks and months that days are rolled up into."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from typing import Literal

from dp_pageviews.policy.eras import ERAS, Era, days_between, era_of

PeriodKind = Literal["week", "month"]
KINDS: tuple[PeriodKind, ...] = ("week", "month")


@dataclass(frozen=True)
class Period:
    """An ISO week or a calendar month, or as much of it as lies in one era."""

    era: Era
    kind: PeriodKind
    name: str
    first_day: date
    last_day: date

    def __str__(self) -> str:
        return self.name

    @property
    def dataset(self) -> str:
        return dataset_of(self.era, self.kind)

    @property
    def key(self) -> str:
        return f"{self.dataset}/{self.name}"

    @property
    def days(self) -> list[date]:
        return list(days_between(self.first_day, self.last_day))


def dataset_of(era: Era, kind: PeriodKind) -> str:
    return f"{era.dataset}_{kind}ly"


DATASETS = {
    name: era for era in ERAS for name in (era.dataset, *(dataset_of(era, kind) for kind in KINDS))
}


def period_of(day: date, kind: PeriodKind) -> Period:
    if kind == "week":
        first = day - timedelta(days=day.weekday())
        name = f"{day:%G-W%V}"
        last = first + timedelta(days=6)
    else:
        first = day.replace(day=1)
        name = f"{day:%Y-%m}"
        last = (first + timedelta(days=31)).replace(day=1) - timedelta(days=1)
    era = era_of(day)
    return Period(era, kind, name, max(first, era.first_day), min(last, era.last_day or last))


def periods_named(name: str) -> list[Period]:
    """Two, where one era ends in it and the next begins."""
    try:
        kind, first = _start_of(name.upper())
    except ValueError:
        raise ValueError(
            f"{name!r} is not a week such as 2024-W23, or a month such as 2024-06."
        ) from None
    periods = []
    for day in days_between(max(first, ERAS[-1].first_day), first + timedelta(days=30)):
        period = period_of(day, kind)
        if period.name == name.upper() and period not in periods:
            periods.append(period)
    if not periods:
        raise ValueError(f"{name} is before {ERAS[-1].first_day}, the first day of any dataset.")
    return periods


def _start_of(name: str) -> tuple[PeriodKind, date]:
    found = re.fullmatch(r"(\d{4})-(W?)(\d\d)", name)
    if not found:
        raise ValueError(name)
    year = int(found[1])
    number = int(found[3])
    if found[2]:
        return "week", date.fromisocalendar(year, number, 1)
    return "month", date(year, number, 1)


ReleaseKey = date | Period
"""What a release is a version of. As text, it is the name of its files."""


def era_of_key(key: ReleaseKey) -> Era:
    return key.era if isinstance(key, Period) else era_of(key)


def dataset_name(key: ReleaseKey) -> str:
    return key.dataset if isinstance(key, Period) else era_of(key).dataset


def key_id(key: ReleaseKey) -> str:
    """Unique over all datasets, since a period that spans two eras has one name in both."""
    return key.key if isinstance(key, Period) else str(key)


@cache
def key_with_id(text: str) -> ReleaseKey | None:
    """Returns the day or the period with this id, or None, as for a stray file's name."""
    with suppress(ValueError):
        if "/" in text:
            return next((p for p in periods_named(text.partition("/")[2]) if p.key == text), None)
        if str(day := date.fromisoformat(text)) == text and day >= ERAS[-1].first_day:
            return day
    return None


def days_of(key: ReleaseKey) -> list[date]:
    return key.days if isinstance(key, Period) else [key]


def days_among(keys: Iterable[object]) -> list[date]:
    return sorted(key for key in keys if isinstance(key, date))


def periods_among(keys: Iterable[object]) -> list[Period]:
    """Returns the periods, in the order in which they end."""
    periods = [key for key in keys if isinstance(key, Period)]
    return sorted(periods, key=lambda period: (period.last_day, period.key))
