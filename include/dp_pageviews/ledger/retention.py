"""Deleting private data on time. The ledger and the draws stay.

Each round works out from a listing what may exist, and deletes everything else. So whatever an
earlier step failed to delete, or wrote late, is found. Damage to one day blocks no other.
"""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from typing import Generic, TypeVar

from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import VERSION_FOLDER, Ledger, Record
from dp_pageviews.ledger.facts import list_ledger
from dp_pageviews.ledger.versions import (
    KEPT,
    KEPT_PAGES,
    METADATA,
    RECEIPT,
    RECORD,
    REPORT,
    TRUTH,
    VERDICT,
    version_type,
)
from dp_pageviews.policy.periods import (
    Period,
    days_among,
    key_with_id,
    period_of,
    periods_among,
)
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.commit import COMMIT, finish_commit
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import EXPIRING_NAMES, copied_scratch_files, sweep_scratch
from dp_pageviews.storage.store import FileInfo

log = logging.getLogger(__name__)

_TIME_TO_VALIDATE = timedelta(hours=6)
_MOST_RECORDS_READ = 100  # In one round. The others are dated by their files' times.

_PRIVATE_PARTS = (TRUTH, REPORT, KEPT, COMMIT)

K = TypeVar("K", date, Period)


@dataclass(frozen=True)
class _Listed(Generic[K]):
    """A version, as far as a listing shows it."""

    path: Location
    key: K
    number: int
    modified: dict[str, float]
    """The time of each file, except an emptied commit."""

    def parts(self, *names: str) -> list[Location]:
        found = {name.partition("/")[0] for name in self.modified}
        return [self.path / name for name in names if name in found]


@dataclass(frozen=True)
class _Listing:
    """Each key's oldest version comes first."""

    draws: list[_Listed[date]]
    rollups: list[_Listed[Period]]


def views_expire_at(settings: Settings, day: date) -> datetime:
    return datetime.combine(day, time(), UTC) + timedelta(days=settings.input.retention_days)


def expire_true_counts(settings: Settings, now: datetime) -> int:
    """Returns how many files and folders were deleted."""
    sweep_scratch(settings)
    listing = _list_versions(settings)
    unexpired = _unexpired_draws(settings, listing.draws, now)
    due = [*_unneeded_noisy_counts(settings, listing), *_due_elsewhere(settings, now)]
    for draw in listing.draws:
        if (draw.key, draw.number) not in unexpired:
            due += draw.parts(*_PRIVATE_PARTS)
    for rollup in listing.rollups:
        parts = rollup.parts(*_PRIVATE_PARTS)
        if parts and not _has_only_unexpired_days(rollup, unexpired):
            due += parts
    return files.for_each_despite_errors(_delete, due)


def delete_unneeded_noisy_counts(settings: Settings) -> None:
    due = _unneeded_noisy_counts(settings, _list_versions(settings))
    files.for_each_despite_errors(_delete, due)


def _list_versions(settings: Settings) -> _Listing:
    listed = list_ledger(settings)
    listing = _Listing([], [])
    for day in days_among(listed):
        listing.draws.extend(_versions_of(settings, day, listed[day]))
    for period in periods_among(listed):
        listing.rollups.extend(_versions_of(settings, period, listed[period]))
    return listing


def _versions_of(
    settings: Settings, key: K, listed: Mapping[str, FileInfo]
) -> Iterator[_Listed[K]]:
    """An unfinished commit holds true counts, so it is finished."""
    numbers = {int(found[1]) for found in map(VERSION_FOLDER.match, listed) if found}
    for number in sorted(numbers):
        path = Ledger(settings).folder(key, number)
        prefix = f"{path.name}/"
        inside = {n.removeprefix(prefix): f for n, f in listed.items() if n.startswith(prefix)}
        if COMMIT in inside and inside[COMMIT].size:
            try:
                finish_commit(path, version_type(key).LAST_FILE)
            except (InputError, OSError) as error:
                log.warning("%s: %s", key, error)
            inside = {file.name: file for file in files.walk(path)}
        modified = {name: f.modified for name, f in inside.items() if f.size or name != COMMIT}
        yield _Listed(path, key, number, modified)


def _unexpired_draws(
    settings: Settings, draws: list[_Listed[date]], now: datetime
) -> set[tuple[date, int]]:
    """Returns the day and number of each draw that still has true counts, and may keep them."""
    unexpired = set()
    reads_left = _MOST_RECORDS_READ
    for draw in draws:
        if not draw.parts(TRUTH, COMMIT):
            continue
        kept_until = _kept_until(settings, draw, None)
        # A copied file has a new time, so only the record says how old a late draw is.
        is_late = views_expire_at(settings, draw.key) <= now
        may_be_older = reads_left > 0 and now < kept_until
        if is_late and (may_be_older or VERDICT not in draw.modified):
            reads_left -= 1
            with suppress(InputError):
                kept_until = _kept_until(settings, draw, Record.load(draw.path / RECORD))
        if now < kept_until:
            unexpired.add((draw.key, draw.number))
    return unexpired


def _kept_until(settings: Settings, draw: _Listed[date], record: Record | None) -> datetime:
    made = datetime.fromtimestamp(min(draw.modified.values()), UTC)
    if record:
        made = min(made, record.drawn_at)
    if VERDICT in draw.modified:
        time_to_validate = timedelta()
    elif record and record.software_version.startswith("0.1."):
        time_to_validate = timedelta(days=settings.input.retention_days)  # As 0.1 promised.
    else:
        time_to_validate = _TIME_TO_VALIDATE
    return max(_deadline(settings, draw.key, made), made + time_to_validate)


def _deadline(settings: Settings, day: date, made: datetime) -> datetime:
    """True counts expire with the day's views. Only a draw made after that gets the grace."""
    limits = settings.input
    expiry = views_expire_at(settings, day)
    if made >= expiry:
        return made + timedelta(days=limits.grace_days)
    return expiry + timedelta(days=max(0, limits.grace_days - limits.retention_days))


def _has_only_unexpired_days(rollup: _Listed[Period], unexpired: set[tuple[date, int]]) -> bool:
    """A roll-up's private files expire with the first of its days' true counts."""
    if all((day, 1) in unexpired for day in rollup.key.days):  # Then it need not be read.
        return True
    summed = _summed_draws(rollup)
    return bool(summed) and summed.items() <= unexpired


def _unneeded_noisy_counts(settings: Settings, listing: _Listing) -> Iterator[Location]:
    """A draw's are needed until a later draw is published, or all its periods are complete."""
    latest_draws = {draw.key: draw for draw in listing.draws}
    latest_rollups = {rollup.key: rollup for rollup in listing.rollups}
    published = {draw.key: draw for draw in listing.draws if RECEIPT in draw.modified}

    @cache
    def is_complete(period: Period) -> bool:
        return _sums_every_latest_draw(latest_rollups.get(period), latest_draws)

    for draw in listing.draws:
        if draw.key not in published or not draw.parts(KEPT):
            continue
        if draw.number < published[draw.key].number:
            yield draw.path / KEPT
        elif draw is published[draw.key]:
            periods = [period_of(draw.key, kind) for kind in settings.rollups.periods]
            is_half_deleted = KEPT_PAGES not in draw.modified
            if is_half_deleted or (periods and all(map(is_complete, periods))):
                yield draw.path / KEPT


def _sums_every_latest_draw(
    rollup: _Listed[Period] | None, latest: Mapping[date, _Listed[date]]
) -> bool:
    """Whether it is published, and lacks only days that can never be summed."""
    if rollup is None or RECEIPT not in rollup.modified:
        return False
    days = rollup.key.days
    if not all(day in latest and RECEIPT in latest[day].modified for day in days):
        return False
    summed = _summed_draws(rollup)
    for day in days:
        if day in summed and summed[day] != latest[day].number:
            return False
        if day not in summed and KEPT_PAGES in latest[day].modified:
            return False
    return bool(summed)


def _summed_draws(rollup: _Listed[Period]) -> dict[date, int]:
    """Returns the draws that it sums, or nothing if its metadata cannot be read."""
    with suppress(InputError):
        if metadata := RollupMetadata.load(rollup.path / METADATA):
            return {day.day: day.draw for day in metadata.days}
    return {}


def _due_elsewhere(settings: Settings, now: datetime) -> Iterator[Location]:
    limits = settings.input
    # A log may quote the input of any day, and an alert quotes none.
    ages = {
        "tuning": limits.grace_days,
        "logs": limits.grace_days,
        "alerts": limits.retention_days,
        "probes": 1,
    }
    yield from copied_scratch_files(settings)
    for folder, days in ages.items():
        for entry in files.walk(settings.paths.private / folder):
            if not EXPIRING_NAMES[folder].fullmatch(entry.name):
                continue
            made = datetime.fromtimestamp(entry.modified, UTC)
            deadline = made + timedelta(days=days)
            if folder == "tuning" and isinstance(day := key_with_id(entry.name[:10]), date):
                deadline = _deadline(settings, day, made)
            if deadline <= now:
                yield settings.paths.private / f"{folder}/{entry.name}"


def _delete(location: Location) -> None:
    if location.name == COMMIT:  # It stays, empty, so that nobody commits that draw again.
        files.replace(location, b"")
        return
    if location.name == KEPT:  # This file first, as it says that the others are there.
        files.delete(location.parent / KEPT_PAGES)
    files.delete(location)
