"""When the data of the lookup and the dashboard is made. A failure leaves the files published."""

import logging
from collections.abc import Sequence

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.notices import in_force, public_notices
from dp_pageviews.dataset.totals_metadata import TotalsMetadata
from dp_pageviews.errors import PipelineError
from dp_pageviews.ledger.late_lookups import clear_late, late_lookups, note_late
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.failures import safe_errors
from dp_pageviews.website.dashboard.data import update_dashboard
from dp_pageviews.website.datasets.datapackage import IndexEntry, listed_entries
from dp_pageviews.website.lookup.data import lookup_folder, update_lookup
from dp_pageviews.website.settling import until_unchanged

log = logging.getLogger(__name__)

_ATTEMPTS = 3  # Another publisher may delete a block while we write it.


def update_lookups(settings: Settings, fresh: Sequence[FileMetadata]) -> None:
    """For the files that were just published, and for any lookup whose last update failed."""
    late = late_lookups(settings)
    due: dict[str, str | None] = {metadata.dataset: str(metadata.key) for metadata in fresh}
    for dataset, name in (due | dict.fromkeys(late)).items():
        error = _try_to_update(settings, DatasetFolder.named(settings, dataset), name)
        if error:
            log.warning("The lookup of %s is behind, and will be tried again. %s", dataset, error)
            note_late(settings, dataset)
        elif dataset in late:
            clear_late(settings, dataset)


def rebuild_lookup(settings: Settings, folder: DatasetFolder[FileMetadata]) -> None:
    _update(settings, folder, None)
    clear_late(settings, folder.name)


def _try_to_update(
    settings: Settings, folder: DatasetFolder[FileMetadata], fresh: str | None
) -> PipelineError | None:
    last_error = None
    for _ in range(_ATTEMPTS):
        try:
            with safe_errors(settings, "Updating the lookup"):
                _update(settings, folder, fresh)
        except PipelineError as error:
            last_error = error
        else:
            return None
    return last_error


def _update(settings: Settings, folder: DatasetFolder[FileMetadata], fresh: str | None) -> None:
    def write(entries: dict[str, IndexEntry]) -> None:
        latest = next(filter(None, map(folder.metadata, reversed(entries))), None)
        notices = in_force(public_notices(settings))
        if isinstance(latest, TotalsMetadata):
            update_dashboard(folder, list(entries.values()), latest, notices)
        elif latest and settings.publishing.lookup:
            update_lookup(folder, list(entries.values()), latest, fresh, notices)
        elif not entries or not settings.publishing.lookup or notices:
            # Without any JSON it cannot be made again. It stays, unless it may have to go.
            files.delete(lookup_folder(folder))

    until_unchanged(lambda: listed_entries(folder), write)
