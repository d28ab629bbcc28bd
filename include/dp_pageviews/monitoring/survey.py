"""The facts of every day, without a request for each.

private/survey.json keeps what was read last time. A survey lists the stores, a thousand files a
request, and reads again only the days whose files have changed. A quick one lists nothing but the
days that a step has touched. The file is a cache: no decision about a draw ever reads it.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import TypeVar

from pydantic import Field

from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.rollups import ROLLUPS
from dp_pageviews.monitoring.activity import ACTIVITY, SOURCES, TOUCHED
from dp_pageviews.monitoring.changes import input_has_changed
from dp_pageviews.monitoring.facts import DayFacts, read_facts
from dp_pageviews.monitoring.periods import PeriodFacts, read_period_facts
from dp_pageviews.policy.eras import ERAS, day_named
from dp_pageviews.policy.periods import KINDS, dataset_of, is_period_key, period_keyed
from dp_pageviews.policy.url import Url
from dp_pageviews.publishing.area import Area, counts_name
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.private import is_remote
from dp_pageviews.storage.store import Entry
from dp_pageviews.storage.stored import Stored

T = TypeVar("T")

_FEW_DAYS = 100  # So many are listed in one request.
_TRUSTED_FOR = timedelta(hours=3)  # The watchdog lists everything each hour.
_TOUCH_KEPT_FOR = timedelta(minutes=30)
_INPUTS_WATCHED, _INPUTS_AT_ONCE = 100, 4
_NEVER = datetime.min.replace(tzinfo=UTC)


class Survey(Stored):
    listed_at: datetime = _NEVER
    days: dict[date, DayFacts] = Field(default_factory=dict)
    periods: dict[str, PeriodFacts] = Field(default_factory=dict)
    touches: dict[str, str] = Field(default_factory=dict)
    """The stamps of those that `days` takes in."""


def take_survey(settings: Settings, *, quickly: bool = False) -> Survey:
    file, now, last = settings.paths.private / "survey.json", datetime.now(UTC), Survey()
    with suppress(InputError):
        last = Survey.load(file) or last
    touched = files.walk(settings.paths.private / TOUCHED)
    is_fresh = len(last.days) > _FEW_DAYS and now - last.listed_at < _TRUSTED_FOR
    if quickly and is_fresh and is_remote(settings):
        again = [entry.name for entry in touched if last.touches.get(entry.name) != entry.stamp]
        dates = (date.fromisoformat(name) for name in again if "/" not in name)
        days = last.days | _each(settings, dates, lambda day: _look_at(settings, day))
        periods = last.periods | {
            key: _look_at_period(settings, key) for key in again if "/" in key
        }
        listed_at = last.listed_at
    else:
        days, listed_at = _with_input_checked(settings, _look_at_all(settings, last), now), now
        periods = _look_at_periods(settings, last)
    survey = Survey(
        listed_at=listed_at, days=days, periods=periods, touches={e.name: e.stamp for e in touched}
    )
    with suppress(OSError):  # Whoever looks may only be allowed to read.
        if (days or last.days) and survey != last and files.is_there(settings.paths.private):
            files.replace(file, survey.model_dump_json(exclude_defaults=True).encode())
        old = (e for e in touched if e.modified < (listed_at - _TOUCH_KEPT_FOR).timestamp())
        for entry in list(old)[:_FEW_DAYS] if listed_at == now else ():
            files.delete(settings.paths.private / f"{TOUCHED}/{entry.name}")
    return survey


def _look_at_all(settings: Settings, last: Survey) -> dict[date, DayFacts]:
    area, private = Area(settings), settings.paths.private
    listed: dict[str, dict[str, Entry]] = defaultdict(dict)
    for entry in (*files.walk(private / "ledger"), *files.walk(private / ACTIVITY)):
        if day_named(entry.name[:10]) and "/." not in entry.name:
            listed[entry.name[:10]][entry.name[10:].removeprefix("/")] = entry
    own = {date.fromisoformat(day): entries for day, entries in listed.items()}
    # After the ledger, so that a day that is published meanwhile does not seem to be gone.
    public = {day: stamp for era in ERAS for day, stamp in area.stamps(era.dataset).items()}

    def facts_of(day: date) -> DayFacts:
        return DayFacts(stamp=stamps[day], **read_facts(settings, day, own.get(day, ())))

    stamps = {day: _stamp_of(own.get(day, {})) for day in sorted({*public, *own})}
    changed = [day for day in stamps if day not in last.days or last.days[day].stamp != stamps[day]]
    days = last.days | _each(settings, changed, facts_of)
    return {day: days[day].model_copy(update={"public_stamp": public.get(day)}) for day in stamps}


def _look_at_periods(settings: Settings, last: Survey) -> dict[str, PeriodFacts]:
    area, listed = Area(settings), defaultdict[str, dict[str, Entry]](dict)
    for entry in files.walk(settings.paths.private / ROLLUPS):
        if (found := re.fullmatch(r"([^/]+/[^/]+)/(.+)", entry.name)) and "/." not in entry.name:
            listed[found[1]][found[2]] = entry
    datasets = {dataset_of(era, kind) for era in ERAS for kind in KINDS} & set(
        files.names(area.root)
    )
    public = {
        f"{dataset}/{name.removesuffix('.tsv')}": entry.stamp
        for dataset in datasets
        for name, entry in area.shelf(dataset).listing().items()
        if name.endswith(".tsv")
    }
    periods = {}
    for key in sorted(filter(is_period_key, {*listed, *public})):
        facts, stamp = last.periods.get(key), _stamp_of(listed[key])
        if not facts or facts.stamp != stamp:
            facts = PeriodFacts(
                stamp=stamp, **read_period_facts(settings, period_keyed(key), listed[key])
            )
        periods[key] = facts.model_copy(update={"public_stamp": public.get(key)})
    return periods


def _look_at_period(settings: Settings, key: str) -> PeriodFacts:
    names = [entry.name for entry in files.walk(settings.paths.private / f"{ROLLUPS}/{key}")]
    public = files.entry(Area(settings).root / f"{key}.tsv")
    facts = read_period_facts(settings, period_keyed(key), names)
    return PeriodFacts(public_stamp=public.stamp if public else None, **facts)


def _stamp_of(entries: Mapping[str, Entry]) -> str:
    stamps = "".join(name + entry.stamp for name, entry in entries.items())
    return hashlib.blake2b(stamps.encode(), digest_size=8).hexdigest()


def _look_at(settings: Settings, day: date) -> DayFacts:
    names = [entry.name for entry in files.walk(settings.paths.private / f"ledger/{day}")]
    notes = [f".{kind}.json" for kind in ("failure", "run", *SOURCES)]
    public = files.entry(Area(settings).root / counts_name(day))
    facts = read_facts(settings, day, [*names, *notes])
    return DayFacts(public_stamp=public.stamp if public else None, **facts)


def _with_input_checked(
    settings: Settings, days: dict[date, DayFacts], now: datetime
) -> dict[date, DayFacts]:
    """For the latest draws. In a bucket: the very latest, and a few of the others in turn."""
    drawn = [day for day, facts in days.items() if facts.drawn_at]
    watched = sorted(drawn, key=lambda day: days[day].drawn_at or _NEVER)[-_INPUTS_WATCHED:]
    if any(isinstance(place, Url) for _, place in settings.paths):
        turn = sorted(watched[:-_INPUTS_AT_ONCE], key=lambda d: days[d].input_checked_at or _NEVER)
        watched = [*turn[:_INPUTS_AT_ONCE], *watched[-_INPUTS_AT_ONCE:]]

    def checked(day: date) -> DayFacts:
        with suppress(InputError):
            if draw := Ledger(settings).latest(day):
                found = {
                    "input_changed": input_has_changed(settings, draw),
                    "input_checked_at": now,
                }
                return days[day].model_copy(update=found)
        return days[day]

    return days | _each(settings, watched, checked)


def _each(settings: Settings, days: Iterable[date], read: Callable[[date], T]) -> dict[date, T]:
    days = list(days)
    if not is_remote(settings):
        return {day: read(day) for day in days}
    with ThreadPoolExecutor(16) as pool:
        return dict(zip(days, pool.map(read, days), strict=True))
