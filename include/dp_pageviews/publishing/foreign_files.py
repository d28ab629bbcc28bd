"""Files in the download area that we did not write. No withdrawal reaches them."""

import re

from dp_pageviews.dataset import notices
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import METADATA_TYPES, DatasetFolder, folders_in_area
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.markers import MARKER
from dp_pageviews.website.datasets.contents import INDEX, INDEX_FILES
from dp_pageviews.website.front_page import DATASET_LIST

_OURS_AT_THE_TOP = {
    *METADATA_TYPES,
    notices.FOLDER,
    "lookup",
    "scripts",
    INDEX,
    DATASET_LIST,
    MARKER,
}
_OUR_RECORDS = re.compile(r"claims/[^/]+/\d+\.json|history\.txt")
_BEING_WRITTEN = re.compile(r"\..*\.partial")


def foreign_files(settings: Settings) -> list[str]:
    """Returns their paths, from the root of the download area.

    Another's folder at the top is named as a whole.
    """
    found = [name for name in files.names(settings.public_root) if name not in _OURS_AT_THE_TOP]
    for folder in folders_in_area(settings):
        names = [file.name for file in files.walk(folder.path)]
        found += [f"{folder.name}/{name}" for name in names if not _is_ours(folder, name)]
    return sorted(name for name in found if not _BEING_WRITTEN.fullmatch(name.split("/")[-1]))


def _is_ours(folder: DatasetFolder[FileMetadata], name: str) -> bool:
    if name in INDEX_FILES or _OUR_RECORDS.fullmatch(name):
        return True
    stem, _, suffix = name.rpartition(".")
    key = folder.key_named(stem)
    return key is not None and str(key) == stem and suffix in ("tsv", "json", "parquet")
