"""Deleting what holds true counts once it is old. The ledger and the draws stay."""

import shutil
from datetime import datetime, timedelta

from dp_pageviews.release.private import sweep_scratch
from dp_pageviews.settings import Settings

_EXPIRING = ("ledger/*/draw-*/truth", "ledger/*/draw-*/report", "tuning/*", "logs/*", "alerts/*")


def expire_true_counts(settings: Settings, now: datetime) -> int:
    """Returns how many files and folders were deleted."""
    sweep_scratch(settings)
    cutoff = (now - timedelta(days=settings.input.retention_days)).timestamp()
    old = [
        path
        for pattern in _EXPIRING
        for path in settings.paths.private.glob(pattern)
        if path.stat().st_mtime <= cutoff
    ]
    # A report is rewritten by each validation, but is as old as the counts that it came from.
    reports = (path.with_name("report") for path in old if path.name == "truth")
    doomed = {*old, *filter(lambda report: report.exists(), reports)}
    for path in sorted(doomed):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    return len(doomed)
