"""Deleting what holds true counts once its day's views are gone. The ledger and the draws stay."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta

from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import KEPT, RECORD, TRUTH, Record
from dp_pageviews.ledger.rollups import ROLLUPS
from dp_pageviews.policy.periods import period_keyed
from dp_pageviews.policy.url import Location
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.commit import COMMIT, finish_commit
from dp_pageviews.storage.private import sweep_scratch
from dp_pageviews.storage.store import Entry

_OF_A_DRAW = re.compile(rf"(([\d-]{{10}})/draw-\d+)/({TRUTH}|report|{KEPT})/")
_OF_A_ROLLUP = re.compile(rf"(([^/]+/[^/]+)/version-\d+/({TRUTH}|report))/")
_MOST_RECORDS_READ = 100  # In one round. The others are found by their files' times.


def views_expire_at(settings: Settings, day: date) -> datetime:
    return datetime.combine(day, time(), UTC) + timedelta(days=settings.input.retention_days)


def expire_true_counts(settings: Settings, now: datetime) -> int:
    """Returns how many files and folders were deleted."""
    sweep_scratch(settings)
    due = [
        *_due_in_ledger(settings, now),
        *_due_in_rollups(settings, now),
        *_due_elsewhere(settings, now),
    ]
    for name in due:
        files.delete(settings.paths.private / name)
    return len(due)


def _due_in_ledger(settings: Settings, now: datetime) -> list[str]:
    """A draw that is made late keeps its true counts for a short grace, to be validated."""
    ledger = settings.paths.private / "ledger"
    entries = _finished(ledger)
    held: dict[str, dict[str, float]] = {}
    for entry in entries:
        found = _OF_A_DRAW.match(entry.name)
        if found and views_expire_at(settings, date.fromisoformat(found[2])) <= now:
            held.setdefault(found[1], {})[found[3]] = entry.modified
    judged = {entry.name.removesuffix("/verdict.json") for entry in entries}
    due, reads = [], _MOST_RECORDS_READ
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
            due += [f"ledger/{draw}/{part}" for part in parts]
    return due


def _due_in_rollups(settings: Settings, now: datetime) -> set[str]:
    """With the views of the period's first day."""
    grace = timedelta(days=settings.input.grace_days)
    return {
        f"{ROLLUPS}/{found[1]}"
        for entry in _finished(settings.paths.private / ROLLUPS)
        if (found := _OF_A_ROLLUP.match(entry.name))
        and entry.modified <= (now - grace).timestamp()
        and views_expire_at(settings, period_keyed(found[2]).first_day) <= now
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
    for folder, days in ages.items():
        for entry in files.walk(settings.paths.private / folder):
            is_due = entry.modified <= (now - timedelta(days=days)).timestamp()
            with suppress(ValueError):
                if folder == "tuning":
                    is_due &= views_expire_at(settings, date.fromisoformat(entry.name[:10])) <= now
            due += [f"{folder}/{entry.name}"] * is_due
    return due
