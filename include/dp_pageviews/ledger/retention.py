"""Deleting private data on time. The ledger and the draws stay.

Each round works out from a listing what may exist, and deletes everything else. So whatever an
earlier step failed to delete, or wrote late, is found. Damage to one day blocks no other.
"""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cache

from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import VERSION_FOLDER, Ledger, Record, last_file_of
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
)
from dp_pageviews.policy.periods import (
    Period,
    ReleaseKey,
    key_with_id,
    period_of,
)
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.commit import COMMIT, finish_commit
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import copied_scratch_files, sweep_scratch

log = logging.getLogger(__name__)

_TIME_TO_VALIDATE = timedelta(hours=6)
_MOST_RECORDS_READ = 100  # In one round. The others are dated by their files' times.


@dataclass(frozen=True)
class _ListedVersion:
    path: Location
    key: ReleaseKey
    number: int
    modified: dict[str, float]
    """Of each file that is not empty."""

    def parts(self, *names: str) -> list[Location]:
        found = {name.partition("/")[0] for name in self.modified}
        return [self.path / name for name in names if name in found]


def views_expire_at(settings: Settings, day: date) -> datetime:
    return datetime.combine(day, time(), UTC) + timedelta(days=settings.input.retention_days)


def expire_true_counts(settings: Settings, now: datetime) -> int:
    """Returns how many files and folders were deleted."""
    sweep_scratch(settings)
    versions = _list_versions(settings)
    unexpired = _unexpired_draws(settings, versions, now)
    due = [*_unneeded_noisy_counts(settings, versions), *_due_elsewhere(settings, now)]
    for version in versions:
        parts = version.parts(TRUTH, REPORT, KEPT, COMMIT)
        if parts and not _is_unexpired(version, unexpired):
            due += parts
    return files.for_each_despite_errors(_delete, due)


def delete_unneeded_noisy_counts(settings: Settings) -> None:
    files.for_each_despite_errors(
        _delete, _unneeded_noisy_counts(settings, _list_versions(settings))
    )


def _list_versions(settings: Settings) -> list[_ListedVersion]:
    """Each key's oldest first. An unfinished commit holds true counts, so it is finished."""
    versions = []
    for key, listed in list_ledger(settings).items():
        numbers = {int(found[1]) for name in listed if (found := VERSION_FOLDER.match(name))}
        for number in sorted(numbers):
            path = Ledger(settings).folder(key, number)
            inside = {
                n.partition("/")[2]: f for n, f in listed.items() if n.startswith(f"{path.name}/")
            }
            if COMMIT in inside and inside[COMMIT].size:
                try:
                    finish_commit(path, last_file_of(key))
                except (InputError, OSError) as error:
                    log.warning("%s: %s", key, error)
                inside = {file.name: file for file in files.walk(path)}
            modified = {name: f.modified for name, f in inside.items() if f.size or name != COMMIT}
            versions.append(_ListedVersion(path, key, number, modified))
    return versions


def _unexpired_draws(
    settings: Settings, versions: list[_ListedVersion], now: datetime
) -> set[tuple[ReleaseKey, int]]:
    unexpired, reads_left = set[tuple[ReleaseKey, int]](), _MOST_RECORDS_READ
    for draw in versions:
        if not (isinstance(day := draw.key, date) and draw.parts(TRUTH, COMMIT)):
            continue
        made = datetime.fromtimestamp(min(draw.modified.values()), UTC)
        at_least = timedelta() if VERDICT in draw.modified else _TIME_TO_VALIDATE
        needs_record = VERDICT not in draw.modified or (
            reads_left > 0 and now < _deadline(settings, day, made)
        )
        if views_expire_at(settings, day) <= now and needs_record:
            reads_left -= 1
            with suppress(InputError):
                if record := Record.load(draw.path / RECORD):
                    made = min(made, record.drawn_at)  # A copy has new file times.
                    if VERDICT not in draw.modified and record.software_version.startswith("0.1."):
                        at_least = timedelta(days=settings.input.retention_days)  # As it promised.
        if now < max(_deadline(settings, day, made), made + at_least):
            unexpired.add((day, draw.number))
    return unexpired


def _deadline(settings: Settings, day: date, made: datetime) -> datetime:
    """True counts expire with the day's views. Only a draw made after that gets the grace."""
    limits = settings.input
    expiry = views_expire_at(settings, day)
    if made >= expiry:
        return made + timedelta(days=limits.grace_days)
    return expiry + timedelta(days=max(0, limits.grace_days - limits.retention_days))


def _is_unexpired(version: _ListedVersion, unexpired: set[tuple[ReleaseKey, int]]) -> bool:
    """A roll-up's private files expire with the first of its days' true counts."""
    if isinstance(version.key, date):
        return (version.key, version.number) in unexpired
    if all((day, 1) in unexpired for day in version.key.days):  # Then it need not be read.
        return True
    return bool(summed := _summed_draws(version)) and summed.items() <= unexpired


def _unneeded_noisy_counts(
    settings: Settings, versions: list[_ListedVersion]
) -> Iterator[Location]:
    """A draw's are needed until a later draw is published, or all its periods are complete."""
    latest = {version.key: version for version in versions}
    published = {version.key: version for version in versions if RECEIPT in version.modified}

    @cache
    def is_complete(period: Period) -> bool:
        """Whether its published version sums the latest draw of every day that can be summed."""
        keys: list[ReleaseKey] = [period, *period.days]
        if not all(key in published and published[key] is latest[key] for key in keys):
            return False
        summed = _summed_draws(published[period])
        return bool(summed) and all(
            summed[day] == latest[day].number
            if day in summed
            else KEPT_PAGES not in latest[day].modified
            for day in period.days
        )

    for draw in versions:
        if isinstance(draw.key, date) and draw.key in published and draw.parts(KEPT):
            last = published[draw.key]
            periods = [period_of(draw.key, kind) for kind in settings.rollups.periods]
            is_done = KEPT_PAGES not in draw.modified or (
                periods and all(map(is_complete, periods))
            )
            if draw.number < last.number or (draw is last and is_done):
                yield draw.path / KEPT


def _summed_draws(rollup: _ListedVersion) -> dict[date, int]:
    """Empty if its metadata cannot be read."""
    with suppress(InputError):
        if metadata := RollupMetadata.load(rollup.path / METADATA):
            return {day.day: day.draw for day in metadata.days}
    return {}


def _due_elsewhere(settings: Settings, now: datetime) -> Iterator[Location]:
    limits = settings.input
    # A log may quote the input of any day, and an alert quotes none.
    ages = {"tuning": limits.grace_days, "logs": limits.grace_days, "alerts": limits.retention_days}
    ages["probes"] = 1
    yield from copied_scratch_files(settings)
    for folder, days in ages.items():
        for entry in files.walk(settings.paths.private / folder):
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
