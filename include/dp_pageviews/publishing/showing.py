"""When the website is brought up to date. A failure of the lookup leaves the files published."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from dp_pageviews.dataset.area import changing_area
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area
from dp_pageviews.errors import InputError, PipelineError
from dp_pageviews.guarantee.journal import Journal, OvertakenError
from dp_pageviews.guarantee.recovery.totals import lacks_earlier_costs
from dp_pageviews.ledger.late_lookups import clear_late, late_lookups, note_late
from dp_pageviews.policy.periods import era_of_key
from dp_pageviews.settings import Settings
from dp_pageviews.storage.failures import safe_errors
from dp_pageviews.website.datasets.datapackage import listed_entries
from dp_pageviews.website.datasets.indexes import index_dataset, index_file
from dp_pageviews.website.front_page import update_front_page
from dp_pageviews.website.page_data import update_page_data

log = logging.getLogger(__name__)

_ATTEMPTS = 3  # Another publisher may delete a block while we write it.


def update_indexes(
    settings: Settings, fresh: FileMetadata, published_at: datetime | None = None
) -> None:
    """Updates the indexes of a file that was just written, and the front page."""
    daily = DatasetFolder.named(settings, era_of_key(fresh.key).dataset)
    _complete_journals(settings, daily)
    index_file(settings, fresh, published_at)
    update_front_page(settings)


def update_lookups(settings: Settings, fresh: Sequence[FileMetadata]) -> None:
    """Updates the lookups of the files that were just published, and any that is behind."""
    due: dict[str, str | None] = {metadata.dataset: str(metadata.key) for metadata in fresh}
    for dataset, name in (due | dict.fromkeys(late_lookups(settings))).items():
        error = _try_to_update(settings, DatasetFolder.named(settings, dataset), name)
        if error:
            log.warning("The lookup of %s is behind, and will be tried again. %s", dataset, error)


def reindex(settings: Settings) -> list[str]:
    """Makes all indexes and lookups from the files that are there. Returns their datasets."""
    indexed = []
    errors = []
    folders = folders_in_area(settings)
    for folder in reversed(folders):  # A daily index links to the others, so it comes last.
        with changing_area(settings):
            _complete_journals(settings, folder)
            if index_dataset(settings, folder, reads_all=True):
                indexed.append(folder.name)
            if error := _try_to_update(settings, folder, None):
                errors.append(error)
    if folders:
        update_front_page(settings)
    if errors:
        raise errors[0]
    return sorted(indexed)


def _complete_journals(settings: Settings, folder: DatasetFolder[FileMetadata]) -> None:
    """The website reads no ledger, so a cost that only the ledger has enters the journal first."""
    listed = listed_entries(folder)
    names = [name for name, entry in listed.items() if entry.may_change]
    if not listed:
        names = [str(key) for key in folder.keys_in(folder.listing())]
    for name in names:
        metadata = folder.metadata(name)
        if metadata and lacks_earlier_costs(metadata):
            with suppress(InputError, OvertakenError):  # The index says what it cannot know.
                Journal(settings, metadata.key).store_recovered()


def _try_to_update(
    settings: Settings, folder: DatasetFolder[FileMetadata], fresh: str | None
) -> PipelineError | None:
    """Notes whether the lookup is behind afterwards. Returns the error, if it is."""
    last_error = None
    for _ in range(_ATTEMPTS):
        try:
            with safe_errors(settings, "Updating the lookup"):
                update_page_data(settings, folder, fresh)
        except PipelineError as error:
            last_error = error
        else:
            if folder.name in late_lookups(settings):
                clear_late(settings, folder.name)
            return None
    note_late(settings, folder.name)
    return last_error
