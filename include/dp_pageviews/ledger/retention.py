"""Deleting what holds true counts once it is old. The ledger and the draws stay."""

import re
from datetime import datetime, timedelta

from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.private import sweep_scratch

_EXPIRING = re.compile(r"ledger/[^/]+/draw-\d+/(truth|report)(?=/)|(tuning|logs|alerts)/[^/]+")


def expire_true_counts(settings: Settings, now: datetime) -> int:
    """Returns how many files and folders were deleted."""
    sweep_scratch(settings)
    cutoff = (now - timedelta(days=settings.input.retention_days)).timestamp()
    private = settings.paths.private
    held = {found[0]: e.modified for e in files.walk(private) if (found := _EXPIRING.match(e.name))}
    old = {name for name, modified in held.items() if modified <= cutoff}
    # A report is rewritten by each validation, but is as old as the counts that it came from.
    doomed = old | ({name.replace("/truth", "/report") for name in old} & held.keys())
    for name in sorted(doomed):
        files.delete(private / name)
    return len(doomed)
