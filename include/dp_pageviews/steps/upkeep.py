"""Steps that draw nothing: deleting private data on time, and making the indexes."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from dp_pageviews.dataset.area import changing_area
from dp_pageviews.dataset.folder import folders_in_area
from dp_pageviews.errors import PipelineError
from dp_pageviews.ledger.late_lookups import late_lookups
from dp_pageviews.ledger.retention import expire_true_counts
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.monitoring.scan import scan
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.storage.failures import safe_errors

if TYPE_CHECKING:
    from dp_pageviews.publishing.removal import Track


def reindex(settings: Settings, track: "Track | None" = None) -> list[str]:
    """Bring every index and lookup in line with the published files. Returns the datasets.

    Raises ValidationError afterwards if a TSV does not match its JSON.
    """
    from dp_pageviews.publishing import indexes, removal

    with safe_errors(settings, "reindex"):
        mismatched = []
        if folders_in_area(settings):
            with changing_area(settings):
                withdrawals = Withdrawals(settings)
                removal.remove_days(settings, withdrawals)
                mismatched = removal.remove_pages(settings, withdrawals, track or removal.untracked)
        datasets = indexes.reindex(settings)
    if mismatched:
        raise removal.mismatch_error(mismatched)
    return datasets


def retry_lookups(settings: Settings) -> None:
    """Update the lookups whose last update failed."""
    if late_lookups(settings):
        from dp_pageviews.publishing.lookup.upkeep import update_lookups

        with changing_area(settings):
            update_lookups(settings, [])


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
    with expiring_after_failure(settings):
        yield
    expire(settings)


@contextmanager
def expiring_after_failure(settings: Settings) -> Iterator[None]:
    """The failure is still the one to report."""
    try:
        yield
    except PipelineError:
        with suppress(PipelineError):
            expire(settings)
        raise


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
