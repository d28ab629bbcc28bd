"""Steps that draw nothing: deleting private data on time, and mending the download area."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from dp_pageviews.dataset.area import changing_area
from dp_pageviews.dataset.folder import folders_in_area
from dp_pageviews.errors import PipelineError
from dp_pageviews.ledger.late_lookups import late_lookups
from dp_pageviews.ledger.retention import expire_true_counts
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.monitoring.scan import scan
from dp_pageviews.publishing import public_files, understated
from dp_pageviews.publishing.public_files import Track, untracked
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.storage.failures import safe_errors

log = logging.getLogger(__name__)


def reindex(settings: Settings, track: Track = untracked) -> list[str]:
    """Brings every index and lookup in line with the published files. Returns the datasets.

    It first finishes any withdrawal that is unfinished. Raises ValidationError afterwards if a TSV
    does not match its JSON, and PipelineError if a lookup cannot be made.
    """
    from dp_pageviews.publishing import removal, showing

    with safe_errors(settings, "reindex"):
        finish_withdrawals(settings, Withdrawals(settings))
        mismatched = []
        if folders_in_area(settings):
            with changing_area(settings):
                withdrawals = Withdrawals(settings)
                removal.remove_days(settings, withdrawals)
                mismatched = removal.remove_rows(settings, withdrawals, track)
        datasets = showing.reindex(settings)
    if mismatched:
        raise removal.mismatch_error(mismatched)
    return datasets


def finish_withdrawals(settings: Settings, withdrawals: Withdrawals) -> None:
    """Finish any withdrawal, or undoing of one, that was cut short."""
    with safe_errors(settings, "Finishing a withdrawal"):
        if public_files.unfinished(settings, withdrawals):
            from dp_pageviews.publishing import mending

            log.info("Finishing a withdrawal")
            mending.finish_withdrawals(settings)
            scan(settings)


def mend(settings: Settings) -> None:
    """Finish what a failure has left undone in the download area: withdrawals, costs, lookups."""
    with safe_errors(settings, "Checking the public files"):
        withdrawals = Withdrawals(settings)
        if withdrawals.take_rows:
            from dp_pageviews.publishing.mending import check_changed_files

            check_changed_files(settings)
    finish_withdrawals(settings, withdrawals)
    with safe_errors(settings, "Checking the stated costs"):
        if understated.unchecked_days(settings):
            from dp_pageviews.publishing.mending import raise_understated_costs

            raise_understated_costs(settings)
    if late_lookups(settings):
        from dp_pageviews.publishing.showing import update_lookups

        with changing_area(settings):
            update_lookups(settings, [])
    if datasets := late_lookups(settings):
        raise PipelineError(
            f"The files are published, but the lookup or dashboard of {', '.join(datasets)} "
            "cannot be made. Run `dp-pageviews reindex` to see why."
        )


def expire(settings: Settings) -> int:
    """Deletes the true counts and the stored views that are due. Returns how many it deleted.

    Raises PipelineError afterwards if a store refused a delete.
    """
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
