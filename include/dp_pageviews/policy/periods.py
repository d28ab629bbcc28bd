"""The weeks and months that days are rolled up into."""

import re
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
        name, last = f"{day:%G-W%V}", first + timedelta(days=6)
    else:
        first = day.replace(day=1)
        name, last = f"{day:%Y-%m}", (first + timedelta(days=31)).replace(day=1) - timedelta(days=1)
    era = era_of(day)
    return Period(era, kind, name, max(first, era.first_day), min(last, era.last_day or last))


def periods_named(name: str) -> list[Period]:
    """Two, where one era ends in it and the next begins."""
    try:
        found = re.fullmatch(r"(\d{4})-(W?)(\d\d)", name.upper())
        year, number = (int(found[1]), int(found[3])) if found else (0, 0)
        kind: PeriodKind = "week" if found and found[2] else "month"
        first = date.fromisocalendar(year, number, 1) if kind == "week" else date(year, number, 1)
    except ValueError:
        raise ValueError(
            f"{name!r} is not a week such as 2024-W23, or a month such as 2024-06."
        ) from None
    days = (
        day for day in days_between(first, first + timedelta(days=30)) if day >= ERAS[-1].first_day
    )
    named = (period for day in days if (period := period_of(day, kind)).name == name.upper())
    if not (periods := list(dict.fromkeys(named))):
        raise ValueError(f"{name} is before {ERAS[-1].first_day}, the first day of any dataset.")
    return periods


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
    """None for a name, such as a stray file's, that is neither a day's nor a period's."""
    with suppress(ValueError):
        if "/" in text:
            return next((p for p in periods_named(text.partition("/")[2]) if p.key == text), None)
        if str(day := date.fromisoformat(text)) == text and day >= ERAS[-1].first_day:
            return day
    return None


def key_in(dataset: str, name: str) -> ReleaseKey | None:
    key = key_with_id(name) or key_with_id(f"{dataset}/{name}")
    return key if key and dataset_name(key) == dataset else None
