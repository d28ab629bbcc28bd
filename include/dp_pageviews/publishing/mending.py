"""Bringing the download area in line with the withdrawals. Any later run finishes a failed one."""

import logging

from dp_pageviews.dataset.area import changing_area
from dp_pageviews.dataset.folder import folders_in_area
from dp_pageviews.ledger.finished_withdrawals import (
    checked_stamps,
    finished_ids,
    note_checked,
    note_finished,
)
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.publishing import indexes, public_files, removal, restoring
from dp_pageviews.publishing.public_files import PublicFile, Track, untracked
from dp_pageviews.settings import Settings

log = logging.getLogger(__name__)

_MOST_CHECKED_AT_ONCE = 50


def finish_withdrawals(settings: Settings, track: Track = untracked) -> list[PublicFile]:
    """Returns the files that do not match their JSON, and that the ledger cannot restore."""
    if not public_files.unfinished(settings, Withdrawals(settings)):
        return []
    mismatched = []
    with changing_area(settings):
        withdrawals = Withdrawals(settings)
        notices = public_files.unfinished(settings, withdrawals)
        # Until the indexes are made too, a crash must leave these unfinished.
        note_finished(settings, finished_ids(settings) - {notice.id for notice in notices})
        removal.post_notices(settings, withdrawals)
        removal.remove_days(settings, withdrawals)
        if any(notice in withdrawals.in_force and not notice.day for notice in notices):
            mismatched = removal.remove_rows(settings, withdrawals, track)
            note_checked(settings, _files_by_stamp(settings))
    undone = [withdrawals.records.get(each) for notice in notices for each in notice.undoes]
    try:
        for day in {record.notice.day if record else None for record in undone}:
            restoring.bring_back(settings, day, track)
        mismatched = restoring.repair(settings, mismatched)
    finally:
        log.info("Making the indexes and the lookup again")
        indexes.reindex(settings)
    with changing_area(settings):
        note_finished(settings, finished_ids(settings) | {notice.id for notice in notices})
    return mismatched


def check_changed_files(settings: Settings) -> None:
    """If withdrawn rows are back, as from a backup, their withdrawals are unfinished again."""
    with changing_area(settings):
        withdrawals = Withdrawals(settings)
        public = _files_by_stamp(settings)
        checked = checked_stamps(settings) & public.keys()
        changed = [stamp for stamp in public if stamp not in checked][:_MOST_CHECKED_AT_ONCE]
        for stamp in changed:
            folder, key = public[stamp]
            counts = folder.read(f"{key}.tsv") or b""
            if withdrawals.rows_left(counts, folder.metadata_type).counts != counts:
                in_force = {notice.id for notice in withdrawals.in_force}
                note_finished(settings, finished_ids(settings) - in_force)
                return
        if changed:
            note_checked(settings, checked.union(changed))


def _files_by_stamp(settings: Settings) -> dict[str, PublicFile]:
    found: dict[str, PublicFile] = {}
    for folder in folders_in_area(settings):
        listing = folder.listing()
        for key in folder.keys_in(listing):
            if file := listing.get(f"{key}.tsv"):
                found[f"{folder.name}/{key} {file.stamp}"] = (folder, key)
    return found
