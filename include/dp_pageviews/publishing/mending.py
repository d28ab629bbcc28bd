"""Bringing the download area in line with the ledger. Any later run finishes a failed change."""

import logging
from datetime import date

from dp_pageviews.dataset.area import changing_area
from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area
from dp_pageviews.errors import InputError
from dp_pageviews.guarantee.entries import Entry
from dp_pageviews.guarantee.journal import Journal, costs_shown
from dp_pageviews.ledger.mending_notes import CHECKED_COSTS, CHECKED_FILES, FINISHED_WITHDRAWALS
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.publishing import public_files, removal, restoring, showing, understated
from dp_pageviews.publishing.public_files import PublicFile, Track, untracked
from dp_pageviews.publishing.stated_totals import raise_stated_totals
from dp_pageviews.settings import Settings

log = logging.getLogger(__name__)

_FILES_PER_LOCK = 50  # Between these batches, others can publish, and the progress is saved.


def finish_withdrawals(settings: Settings, track: Track = untracked) -> list[PublicFile]:
    """Returns the files that do not match their JSON, and that the ledger cannot restore."""
    if not public_files.unfinished(settings, Withdrawals(settings)):
        return []
    mismatched = []
    with changing_area(settings):
        withdrawals = Withdrawals(settings)
        notices = public_files.unfinished(settings, withdrawals)
        # Until the indexes are made too, a crash must leave these unfinished.
        FINISHED_WITHDRAWALS.remove(settings, [notice.id for notice in notices])
        removal.post_notices(settings, withdrawals)
        removal.remove_days(settings, withdrawals)
        if any(notice in withdrawals.in_force and not notice.day for notice in notices):
            mismatched = removal.remove_rows(settings, withdrawals, track)
            CHECKED_FILES.write(settings, _files_by_stamp(settings))
    undone = [withdrawals.records.get(each) for notice in notices for each in notice.undoes]
    try:
        for day in {record.notice.day if record else None for record in undone}:
            restoring.bring_back(settings, day, track)
        mismatched = restoring.repair(settings, mismatched)
    finally:
        log.info("Making the indexes and the lookup again")
        showing.reindex(settings)
    with changing_area(settings):
        FINISHED_WITHDRAWALS.add(settings, [notice.id for notice in notices])
    return mismatched


def raise_understated_costs(settings: Settings) -> None:
    """Every statement about a published day gets the largest k that the ledger has noted."""
    with changing_area(settings):
        notes = understated.notes_by_day(settings)  # A k that is noted later stays unchecked.
        damaged = set()
        changed = {}
        for day in understated.unchecked_days(settings):
            try:
                state_true_cost(settings, day)
            except InputError as error:  # One damaged day must not hold up the others.
                log.warning("%s: its stated cost cannot be checked. %s", day, error)
                damaged.add(day)
            if public := DatasetFolder.of(settings, day).metadata(day):
                changed[public.dataset] = public
        for public in changed.values():  # An earlier run may have stopped just before this.
            showing.update_indexes(settings, public)
        days = understated.days_by_stamp(settings, notes)
        CHECKED_COSTS.write(settings, [stamp for stamp, day in days.items() if day not in damaged])


def state_true_cost(settings: Settings, day: date) -> None:
    """No count changes. The caller holds the lock on the download area."""
    costs = tuple(costs_shown(settings, day))
    Journal(settings, day).add(Entry(costs=costs))
    raise_stated_totals(settings, day, costs)


def check_changed_files(settings: Settings) -> None:
    """If withdrawn rows are back, as from a backup, their withdrawals are unfinished again."""
    while _check_next_files(settings):
        pass


def _check_next_files(settings: Settings) -> bool:
    """Returns whether more files are left to check."""
    with changing_area(settings):
        withdrawals = Withdrawals(settings)
        public = _files_by_stamp(settings)
        checked = CHECKED_FILES.read(settings) & public.keys()
        changed = [stamp for stamp in public if stamp not in checked]
        batch = changed[:_FILES_PER_LOCK]
        for stamp in batch:
            folder, key = public[stamp]
            counts = folder.read(f"{key}.tsv") or b""
            if withdrawals.rows_left(counts, folder.metadata_type).counts != counts:
                FINISHED_WITHDRAWALS.remove(settings, [each.id for each in withdrawals.in_force])
                return False
        if batch:
            CHECKED_FILES.write(settings, checked.union(batch))
    return len(changed) > len(batch)


def _files_by_stamp(settings: Settings) -> dict[str, PublicFile]:
    found: dict[str, PublicFile] = {}
    for folder in folders_in_area(settings):
        listing = folder.listing()
        for key in folder.keys_in(listing):
            if file := listing.get(f"{key}.tsv"):
                found[f"{folder.name}/{key} {file.stamp}"] = (folder, key)
    return found
