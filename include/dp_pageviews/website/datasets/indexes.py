"""Writing the indexes of a dataset."""

from dataclasses import replace
from datetime import datetime
from functools import partial

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.parquet import checksum_of_tsv
from dp_pageviews.policy.eras import ERAS
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.website.datasets.contents import (
    INDEX,
    INDEX_FILES,
    LOOKUP,
    index_entry,
    index_files,
)
from dp_pageviews.website.datasets.datapackage import IndexEntry, Listing, entries_in, minute_of
from dp_pageviews.website.scripts import publish_scripts
from dp_pageviews.website.settling import until_unchanged

Folder = DatasetFolder[FileMetadata]


def index_file(settings: Settings, fresh: FileMetadata, published_at: datetime | None) -> None:
    """Brings the indexes in line with a file that was just written."""
    folder = DatasetFolder.named(settings, fresh.dataset)
    published = minute_of(published_at) if published_at else ""
    entry = replace(index_entry(settings, fresh), published=published)
    index_dataset(settings, folder, entry)


def index_dataset(
    settings: Settings,
    folder: Folder,
    fresh: IndexEntry | None = None,
    *,
    reads_all: bool = False,
) -> bool:
    """Returns whether the dataset has a file that could be indexed."""

    def write(listing: Listing) -> bool:
        _delete_parquet_without_tsv(folder, listing)
        entries = entries_in(
            folder, listing, fresh, partial(index_entry, settings), reads_all=reads_all
        )
        described = (folder.metadata(entry.day) for entry in reversed(entries))
        latest = next(filter(None, described), None)
        if latest is None:
            # The indexes cannot be made again. They must not show counts that are gone.
            if not entries or _lists_other_files(folder, entries):
                for name in INDEX_FILES:
                    files.delete(folder.path / name)
            return False
        publish_scripts(settings)
        for name, content in index_files(settings, folder, listing, entries, latest).items():
            folder.update(name, content)
        if not settings.publishing.lookup:
            files.delete(folder.path / LOOKUP)
        return True

    had_index = files.exists(folder.path / INDEX)
    has_index = until_unchanged(folder.listing, write)
    # Each daily index links to other datasets, and its lookup shows them.
    if has_index != had_index:
        for daily in (DatasetFolder.named(settings, era.dataset) for era in ERAS):
            if daily != folder and files.exists(daily.path / INDEX):
                index_dataset(settings, daily)
    return has_index


def _lists_other_files(folder: Folder, entries: list[IndexEntry]) -> bool:
    present = {(str(entry.day), entry.sha256) for entry in entries}
    return not set(folder.checksums()) <= present


def _delete_parquet_without_tsv(folder: Folder, listing: Listing) -> None:
    for name in listing:
        tsv = name.replace(".parquet", ".tsv")
        if tsv in listing or files.exists(folder.path / tsv):
            continue
        if checksum_of_tsv(folder.read(name) or b""):  # Another pipeline's file has none.
            files.delete(folder.path / name)
