"""Deleting private data on time. The ledger and the draws stay.

Each round works out from a listing what may exist, and deletes everything else. So whatever an
earlier step failed to delete, or wrote late, is found. Damage to one day blocks no other.
"""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from functools import cache

from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import KEPT, METADATA, RECORD, TRUTH, Record
from dp_pageviews.ledger.rollups import PAGES, ROLLUPS
from dp_pageviews.policy.eras import day_named
from dp_pageviews.policy.periods import Period, is_period_key, period_keyed, period_of
from dp_pageviews.policy.url import Location
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.commit import COMMIT, finish_commit
from dp_pageviews.storage.private import is_remote, sweep_scratch

log = logging.getLogger(__name__)

_IN_A_VERSION = re.compile(r"((.+)/(?:draw|version)-(\d+))/(.+)")
_TIME_TO_VALIDATE = timedelta(hours=6)
_MOST_RECORDS_READ = 100  # In one round. The others are found by their files' times.


@dataclass
class _Listed:
    """A draw's or a roll-up's folder."""

    path: Location
    key: str
    number: int
    modified: dict[str, float] = field(default_factory=dict)
    """Of each file that is not empty."""

    @property
    def is_published(self) -> bool:
        return "published.json" in self.modified

    def parts(self, *names: str) -> list[Location]:
        found = {name.partition("/")[0] for name in self.modified}
        return [self.path / name for name in names if name in found]


def views_expire_at(settings: Settings, day: date) -> datetime:
    return datetime.combine(day, time(), UTC) + timedelta(days=settings.input.retention_days)


def expire_true_counts(settings: Settings, now: datetime) -> int:
    """Returns how many files and folders were deleted."""
    sweep_scratch(settings)
    rollups, draws = _list_ledger(settings)
    expired = _expired(settings, draws, now)
    current = {
        (draw.key, draw.number) for draw in draws if draw.parts(TRUTH) and draw.path not in expired
    }
    due = [*_unneeded_noisy_counts(settings, draws, rollups), *_due_elsewhere(settings, now)]
    for draw in draws:
        if draw.path in expired or not draw.parts(TRUTH, COMMIT):
            due += draw.parts(TRUTH, "report", KEPT)
        if draw.path in expired:
            due += draw.parts(COMMIT)
    for rollup in rollups:
        if (parts := rollup.parts(TRUTH, "report", COMMIT)) and not _is_current(rollup, current):
            due += parts
    return _delete_all(due)


def delete_unneeded_noisy_counts(settings: Settings) -> None:
    rollups, draws = _list_ledger(settings)
    _delete_all(_unneeded_noisy_counts(settings, draws, rollups))


def _list_ledger(settings: Settings) -> tuple[list[_Listed], list[_Listed]]:
    """Roll-ups first, so that all of their draws are in the listing."""
    rollups = _list_versions(settings.paths.private / ROLLUPS, METADATA)
    draws = _list_versions(settings.paths.private / "ledger", RECORD)
    return [each for each in rollups if is_period_key(each.key)], [
        draw for draw in draws if day_named(draw.key)
    ]


def _list_versions(root: Location, last_file: str) -> list[_Listed]:
    """A commit that nobody has emptied holds true counts too, so it is finished first."""
    versions: dict[str, _Listed] = {}
    for entry in files.walk(root):
        if (found := _IN_A_VERSION.fullmatch(entry.name)) and (entry.size or found[4] != COMMIT):
            folder, key, number, name = found.groups()
            version = versions.setdefault(folder, _Listed(root / folder, key, int(number)))
            version.modified[name] = entry.modified
    for version in versions.values():
        if COMMIT in version.modified:
            try:
                finish_commit(version.path, last_file)
            except (InputError, OSError) as error:
                log.warning("%s: %s", version.key, error)
            else:
                version.modified = {e.name: e.modified for e in files.walk(version.path) if e.size}
    return list(versions.values())


def _expired(settings: Settings, draws: list[_Listed], now: datetime) -> set[Location]:
    expired, reads_left = set(), _MOST_RECORDS_READ
    for draw in draws:
        day = date.fromisoformat(draw.key)
        if not draw.parts(TRUTH, COMMIT) or now < views_expire_at(settings, day):
            continue
        made = datetime.fromtimestamp(min(draw.modified.values()), UTC)
        is_validated, version = "verdict.json" in draw.modified, ""
        if not is_validated or (reads_left > 0 and now < _deadline(settings, day, made)):
            reads_left -= 1
            with suppress(InputError):
                if record := Record.load(draw.path / RECORD):  # A copy has new file times.
                    made, version = min(made, record.drawn_at), record.software_version
        deadline = _deadline(settings, day, made)
        if not is_validated:
            promised = timedelta(days=settings.input.retention_days)
            deadline = max(
                deadline, made + (promised if version.startswith("0.1.") else _TIME_TO_VALIDATE)
            )
        if deadline <= now:
            expired.add(draw.path)
    return expired


def _deadline(settings: Settings, day: date, made: datetime) -> datetime:
    """True counts expire with the day's views. Only a draw made after that gets the grace."""
    limits = settings.input
    expiry = views_expire_at(settings, day)
    if made >= expiry:
        return made + timedelta(days=limits.grace_days)
    return expiry + timedelta(days=max(0, limits.grace_days - limits.retention_days))


def _unneeded_noisy_counts(
    settings: Settings, draws: list[_Listed], rollups: list[_Listed]
) -> Iterator[Location]:
    """A draw's are needed until a later draw is published, or all its periods are complete."""

    def last_of(versions: Iterable[_Listed]) -> dict[str, _Listed]:
        return {version.key: version for version in sorted(versions, key=lambda v: v.number)}

    latest, published = last_of(draws), last_of(v for v in (*draws, *rollups) if v.is_published)
    is_complete: Callable[[Period], bool] = cache(
        lambda period: _is_complete(period, latest, published)
    )
    for draw in draws:
        if not (draw.parts(KEPT) and draw.key in published):
            continue
        day, last = date.fromisoformat(draw.key), published[draw.key]
        periods = [period_of(day, kind) for kind in settings.rollups.periods]
        is_partly_deleted = f"{KEPT}/{PAGES}" not in draw.modified
        if draw.number < last.number or (
            draw is last and (is_partly_deleted or (periods and all(map(is_complete, periods))))
        ):
            yield draw.path / KEPT


def _is_complete(
    period: Period, latest: Mapping[str, _Listed], published: Mapping[str, _Listed]
) -> bool:
    """Whether its published version sums the latest draw of every day that can be summed."""
    days = [latest.get(str(day)) for day in period.days]
    if period.key not in published or not all(draw and draw.is_published for draw in days):
        return False
    summed = _summed_draws(published[period.key])
    return bool(summed) and all(
        summed[draw.key] == draw.number
        if draw.key in summed
        else f"{KEPT}/{PAGES}" not in draw.modified
        for draw in filter(None, days)
    )


def _is_current(rollup: _Listed, current: set[tuple[str, int]]) -> bool:
    """A roll-up's private files expire with the first of its days' true counts."""
    days = period_keyed(rollup.key).days
    if all((str(day), 1) in current for day in days):  # Then its metadata need not be read.
        return True
    return bool(summed := _summed_draws(rollup)) and summed.items() <= current


def _summed_draws(rollup: _Listed) -> dict[str, int]:
    """Empty if its metadata cannot be read."""
    with suppress(InputError):
        if metadata := RollupMetadata.load(rollup.path / METADATA):
            return {str(day.day): day.draw for day in metadata.days}
    return {}


def _due_elsewhere(settings: Settings, now: datetime) -> Iterator[Location]:
    limits = settings.input
    # A log may quote the input of any day, and an alert quotes none.
    ages = {"tuning": limits.grace_days, "logs": limits.grace_days, "alerts": limits.retention_days}
    ages["probes"] = 1
    if is_remote(settings):
        ages["scratch"] = 0  # What a killed run had left when its folder was copied here.
    for folder, days in ages.items():
        for entry in files.walk(settings.paths.private / folder):
            made = datetime.fromtimestamp(entry.modified, UTC)
            deadline = made + timedelta(days=days)
            if folder == "tuning" and (day := day_named(entry.name[:10])):
                deadline = _deadline(settings, day, made)
            if deadline <= now:
                yield settings.paths.private / f"{folder}/{entry.name}"


def _delete_all(due: Iterable[Location]) -> int:
    """Goes on past a refusal, and raises it at the end."""
    locations, errors = dict.fromkeys(due), []
    for location in locations:
        try:
            if location.name == COMMIT:  # It stays, empty, so that nobody commits that draw again.
                files.replace(location, b"")
                continue
            if location.name == KEPT:
                files.delete(location / PAGES)  # First, as it says that the other files are there.
            files.delete(location)
        except OSError as error:
            errors.append(error)
    if errors:
        raise errors[0]
    return len(locations)
