"""Making the indexes of each dataset, and the front page."""

import logging
from dataclasses import replace
from datetime import datetime
from functools import partial

from dp_pageviews.dataset.area import changing_area
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area
from dp_pageviews.dataset.parquet import checksum_of_tsv
from dp_pageviews.pages import is_our_page
from dp_pageviews.policy.periods import era_of_key
from dp_pageviews.publishing.showing import rebuild_lookup
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.website.datasets.contents import (
    DATASET_LIST,
    INDEX,
    INDEX_FILES,
    LOOKUP,
    front_pages,
    index_entry,
    index_files,
    indexed_datasets,
)
from dp_pageviews.website.datasets.datapackage import IndexEntry, Listing, entries_in, minute_of
from dp_pageviews.website.scripts import publish_scripts
from dp_pageviews.website.settling import until_unchanged

log = logging.getLogger(__name__)

Folder = DatasetFolder[FileMetadata]


def update_indexes(
    settings: Settings,
    fresh: FileMetadata,
    published_at: datetime | None = None,
) -> None:
    """Of the dataset of a file that was just written, and the front page."""
    folder = DatasetFolder.named(settings, fresh.dataset)
    published = minute_of(published_at) if published_at else ""
    entry = replace(index_entry(settings, fresh), published=published)
    is_first_file = not files.exists(folder.path / INDEX)
    _index_dataset(settings, folder, entry)
    daily = DatasetFolder.named(settings, era_of_key(fresh.key).dataset)
    if is_first_file and daily != folder:  # The daily index links to the other datasets.
        _index_dataset(settings, daily, None)
    _update_front_page(settings)


def reindex(settings: Settings) -> list[str]:
    """Makes all indexes and lookups from the files that are there. Returns their datasets."""
    indexed = []
    folders = folders_in_area(settings)
    for folder in reversed(folders):  # A daily index links to the others, so it comes last.
        with changing_area(settings):
            if _index_dataset(settings, folder, None, reads_all=True):
                indexed.append(folder.name)
    for folder in folders:
        with changing_area(settings):
            rebuild_lookup(settings, folder)
    if folders:
        _update_front_page(settings)
    return sorted(indexed)


def _index_dataset(
    settings: Settings,
    folder: Folder,
    fresh: IndexEntry | None,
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

    return until_unchanged(folder.listing, write)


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


def _update_front_page(settings: Settings) -> None:
    def write(datasets: list[str]) -> None:
        pages = front_pages(settings, datasets)
        for name, content in pages.items():
            _replace_own_page(settings.public_root / name, content)
        if DATASET_LIST not in pages:
            _delete_own_page(settings.public_root / DATASET_LIST)

    until_unchanged(partial(indexed_datasets, settings), write)


def _replace_own_page(file: Location, content: bytes) -> None:
    """An area that we adopted, or that an earlier release shared, may have its owner's pages."""
    found = files.read(file)
    if found and not is_our_page(found):
        log.warning("%s is not ours, so it stays. Move it away to get our page there.", file)
    elif found != content:
        files.replace(file, content)


def _delete_own_page(file: Location) -> None:
    found = files.read(file)
    if found and is_our_page(found):
        files.delete(file)
