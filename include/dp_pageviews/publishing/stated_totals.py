"""Nothing may give a day's old total once any of a redraw is shown, or its cost is corrected."""

from collections.abc import Sequence

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.publishing.showing import update_indexes
from dp_pageviews.publishing.stated_metadata import stating
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.website.datasets.contents import INDEX
from dp_pageviews.website.datasets.datapackage import DATAPACKAGE
from dp_pageviews.website.datasets.indexes import index_dataset


def raise_stated_totals(settings: Settings, key: ReleaseKey, costs: Sequence[Cost]) -> None:
    """The files that are public now get the total of `costs`. That shows no new count."""
    is_redrawn = len({cost.draw_id for cost in costs}) > 1
    for folder in DatasetFolder.all_of(settings, key) if costs else []:
        public = folder.metadata(key)
        if public:
            raised = stating(settings, public, costs)
            if raised != public:
                folder.write(f"{key}.json", raised.to_bytes())
            if raised != public or is_redrawn:  # An earlier attempt may have stopped before this.
                update_indexes(settings, raised)
        elif str(key) in dict(folder.checksums()):
            _stop_stating_a_total(settings, folder)


def _stop_stating_a_total(settings: Settings, folder: DatasetFolder[FileMetadata]) -> None:
    """A file's JSON is lost. The indexes then say so, or go until they can be made again."""
    if not index_dataset(settings, folder, reads_all=True):
        files.delete(folder.path / INDEX)
        files.delete(folder.path / DATAPACKAGE)
