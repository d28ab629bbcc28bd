"""Bringing the download area in line with the withdrawals. Any later run finishes a failed one."""

import logging

from dp_pageviews.dataset.area import changing_area
from dp_pageviews.ledger.finished_withdrawals import finished_ids, note_finished
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.publishing import indexes, removal, restoring
from dp_pageviews.publishing.removal import PublicFile, Track, untracked
from dp_pageviews.settings import Settings

log = logging.getLogger(__name__)


def finish_withdrawals(settings: Settings, track: Track = untracked) -> list[PublicFile]:
    """Returns the files that do not match their JSON, and that the ledger cannot restore."""
    if not removal.unfinished(settings, Withdrawals(settings)):
        return []
    mismatched = []
    with changing_area(settings):
        withdrawals = Withdrawals(settings)
        notices = removal.unfinished(settings, withdrawals)
        # Until the indexes are made too, a crash must leave these unfinished.
        note_finished(settings, finished_ids(settings) - {notice.id for notice in notices})
        removal.post_notices(settings, withdrawals)
        removal.remove_days(settings, withdrawals)
        if any(notice in withdrawals.in_force and not notice.day for notice in notices):
            mismatched = removal.remove_rows(settings, withdrawals, track)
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
