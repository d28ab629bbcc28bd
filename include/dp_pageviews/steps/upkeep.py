"""Steps that draw nothing: deleting private data on time, and making the indexes."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from dp_pageviews.errors import PipelineError
from dp_pageviews.ledger.retention import expire_true_counts
from dp_pageviews.monitoring.scan import scan
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.storage.failures import safe_errors


def reindex(settings: Settings) -> list[str]:
    """Bring every index and lookup in line with the published files. Returns the datasets."""
    from dp_pageviews.publishing import indexes

    with safe_errors(settings, "reindex"):
        return indexes.reindex(settings)


def expire(settings: Settings) -> int:
    """Delete the true counts that are due. Returns how many files and folders were deleted."""
    now = datetime.now(UTC)
    with safe_errors(settings, "expire"):
        try:
            deleted = _expire_true_counts(settings, now)
        finally:  # A delete that one store refuses must not keep the other's files.
            deleted_days = source_of(settings).expire(now)
        return deleted + deleted_days


@contextmanager
def expiring_afterwards(settings: Settings) -> Iterator[None]:
    """Also after a failure, which is then the one to report."""
    try:
        yield
    except PipelineError:
        with suppress(PipelineError):
            expire(settings)
        raise
    expire(settings)


def _expire_true_counts(settings: Settings, now: datetime) -> int:
    """A scan makes its cache drop the figures that it kept from the deleted reports."""
    try:
        deleted = expire_true_counts(settings, now)
    except OSError:
        scan(settings)
        raise
    if deleted:
        scan(settings)
    return deleted
