"""The data that a dataset's page loads: the lookup's, or for totals the dashboard's."""

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.notices import in_force, public_notices
from dp_pageviews.dataset.totals_metadata import TotalsMetadata
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.website.dashboard.data import update_dashboard
from dp_pageviews.website.datasets.datapackage import IndexEntry, listed_entries
from dp_pageviews.website.lookup.data import lookup_folder, update_lookup
from dp_pageviews.website.settling import until_unchanged


def update_page_data(
    settings: Settings, folder: DatasetFolder[FileMetadata], fresh: str | None
) -> None:
    """`fresh` names the file that was just published. Without it, every file is included."""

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
