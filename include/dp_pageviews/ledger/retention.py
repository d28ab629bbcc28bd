"""Deleting what holds true counts once its day's views are gone. The ledger and the draws stay."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from functools import cache

from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import KEPT, METADATA, RECORD, TRUTH, Record
from dp_pageviews.ledger.rollups import ROLLUPS
from dp_pageviews.policy.periods import Period, period_keyed
from dp_pageviews.policy.url import Location
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.commit import COMMIT, finish_commit
from dp_pageviews.storage.private import is_remote, sweep_scratch
from dp_pageviews.storage.store import Entry

_OF_A_DRAW = re.compile(rf"(([\d-]{{10}})/draw-\d+)/({TRUTH}|report|{KEPT})/")
_OF_A_ROLLUP = re.compile(rf"(([^/]+/[^/]+)/version-\d+)/({TRUTH}|report)/")
_MOST_RECORDS_READ = 100  # In one round. The others are found by their files' times.


def views_expire_at(settings: Settings, day: date) -> datetime:
    return datetime.combine(day, time(), UTC) + timedelta(days=settings.input.retention_days)


def expire_true_counts(settings: Settings, now: datetime) -> int:
    """Returns how many files and folders were deleted."""
    sweep_scratch(settings)
    in_rollups = _finished(settings.paths.private / ROLLUPS)  # First, so that its days are known.
    in_ledger = _finished(settings.paths.private / "ledger")
    due = _due_in_ledger(settings, in_ledger, now)
    parts = filter(None, (_OF_A_DRAW.match(entry.name) for entry in in_ledger))
    held = {
        part[1] for part in parts if part[3] == TRUTH and f"ledger/{part[1]}/{TRUTH}" not in due
    }
    due |= {*_due_in_rollups(settings, in_rollups, held), *_due_elsewhere(settings, now)}
    for name in due:
        files.delete(settings.paths.private / name)
    return len(due)


def _due_in_ledger(settings: Settings, entries: list[Entry], now: datetime) -> set[str]:
    """A draw that is made late keeps its true counts for a short grace, to be validated."""
    ledger = settings.paths.private / "ledger"
    held: dict[str, dict[str, float]] = {}
    for entry in entries:
        found = _OF_A_DRAW.match(entry.name)
        if found and views_expire_at(settings, date.fromisoformat(found[2])) <= now:
            held.setdefault(found[1], {})[found[3]] = entry.modified
    judged = {entry.name.removesuffix("/verdict.json") for entry in entries}
    due, reads = set[str](), _MOST_RECORDS_READ
    for draw, parts in held.items():
        made, grace = min(parts.values()), timedelta(days=settings.input.grace_days)
        if draw not in judged or (reads > 0 and made > (now - grace).timestamp()):
            reads -= 1
            with suppress(InputError):
                if record := Record.load(ledger / draw / RECORD):
                    made = min(made, record.drawn_at.timestamp())  # A copy has new file times.
                    if draw not in judged and record.software_version.startswith("0.1."):
                        grace = timedelta(days=settings.input.retention_days)  # As it promised.
        if TRUTH not in parts or made <= (now - grace).timestamp():
            due |= {f"ledger/{draw}/{part}" for part in parts}
    return due


def _due_in_rollups(settings: Settings, entries: list[Entry], held: set[str]) -> set[str]:
    """With the first of its days' true counts. `held` are the draws that still have theirs."""
    root = settings.paths.private / ROLLUPS

    @cache
    def is_held(version: str, period: Period) -> bool:
        if all(f"{day}/draw-1" in held for day in period.days):  # Then it need not be read.
            return True
        with suppress(InputError):
            if metadata := RollupMetadata.load(root / version / METADATA):
                return all(f"{own.day}/draw-{own.draw}" in held for own in metadata.days)
        return False

    parts = filter(None, (_OF_A_ROLLUP.match(entry.name) for entry in entries))
    return {
        f"{ROLLUPS}/{part[1]}/{part[3]}"
        for part in parts
        if not is_held(part[1], period_keyed(part[2]))
    }


def _finished(folder: Location) -> list[Entry]:
    """A commit that nobody has unpacked holds true counts too."""
    entries = files.walk(folder)
    for entry in entries:
        if entry.size and entry.name.endswith(f"/{COMMIT}"):
            finish_commit((folder / entry.name).parent)
    return entries


def _due_elsewhere(settings: Settings, now: datetime) -> list[str]:
    limits, due = settings.input, []
    # A log may quote the input of any day, and an alert quotes none.
    ages = {"tuning": limits.grace_days, "logs": limits.grace_days, "alerts": limits.retention_days}
    ages["probes"] = 1
    if is_remote(settings):
        ages["scratch"] = 0  # What a killed run had left when its folder was copied here.
    for folder, days in ages.items():
        for entry in files.walk(settings.paths.private / folder):
            is_due = entry.modified <= (now - timedelta(days=days)).timestamp()
            with suppress(ValueError):
                if folder == "tuning":
                    is_due &= views_expire_at(settings, date.fromisoformat(entry.name[:10])) <= now
            due += [f"{folder}/{entry.name}"] * is_due
    return due
