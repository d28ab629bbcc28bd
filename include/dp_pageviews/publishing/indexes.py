"""Keeping the indexes right while others publish, with no lock.

A publisher makes the indexes from a listing, writes them, and lists again. If anything has changed
it starts over. So whoever writes last has seen every file that was there when it had written.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import TypeVar

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.errors import PipelineError
from dp_pageviews.lifecycle.claims import History
from dp_pageviews.policy.periods import DATASETS, ReleaseKey, key_in
from dp_pageviews.publishing.datapackage import Listing, entries_in, minute_of
from dp_pageviews.publishing.index_contents import (
    INDEX,
    INDEX_FILES,
    front_page,
    index_entry,
    index_files,
    indexed_datasets,
)
from dp_pageviews.publishing.lookup.update import lookup_folder, update_lookup
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locks import lock

T = TypeVar("T")

_ROUNDS = 50


def update_indexes(
    settings: Settings,
    key: ReleaseKey,
    fresh: Metadata | RollupMetadata,
    history: History,
    published_at: datetime | None = None,
    *,
    all_of_lookup: bool = False,
) -> None:
    """Of the key's dataset, its lookup, and the front page. `fresh` describes the key's file."""
    folder = DatasetFolder.of(settings, key)
    published = minute_of(published_at) if published_at else ""
    entry = replace(index_entry(settings, fresh), published=published)

    def write(listing: Listing) -> None:
        history.add_others_claims(listing)
        _delete_withdrawn_parquet(folder, listing)
        entries = entries_in(folder, listing, entry, partial(index_entry, settings))
        latest = folder.metadata(entries[-1].day) or fresh
        for name, content in index_files(settings, folder, listing, entries, latest).items():
            folder.update(name, content)
        update_lookup(folder, entries, latest, None if all_of_lookup else str(key))

    _until_unchanged(folder.listing, write)
    _update_front_page(settings)
    if isinstance(fresh, RollupMetadata) and not history.published:
        day = fresh.days[-1].day  # The daily index links to the roll-ups that there are.
        if daily := DatasetFolder.of(settings, day).metadata(day):
            update_indexes(settings, day, daily, History(settings, day))


def reindex(settings: Settings) -> list[str]:
    """Makes all indexes and lookups from the files that are there. Returns their datasets."""
    # In reverse, roll-ups come before the daily dataset, whose pages link to them.
    names = sorted(DATASETS.keys() & files.names(settings.public_root), reverse=True)
    return sorted(name for name in names if _reindex_dataset(settings, name))


def _reindex_dataset(settings: Settings, name: str) -> bool:
    folder = DatasetFolder(settings.public_root / name)
    with lock(settings, "publish"):
        listing = folder.listing()
        releases = [file.removesuffix(".tsv") for file in listing if file.endswith(".tsv")]
        if not releases:  # Every TSV was withdrawn, so nothing else may show its counts.
            _delete_withdrawn_parquet(folder, listing)
            for location in (lookup_folder(folder), *(folder.path / n for n in INDEX_FILES)):
                files.delete(location)
            _update_front_page(settings)
        for key in (key_in(name, release) for release in reversed(releases)):
            if key and (metadata := folder.metadata(key)):
                update_indexes(settings, key, metadata, History(settings, key), all_of_lookup=True)
                return True
    return False


def _delete_withdrawn_parquet(folder: DatasetFolder, listing: Listing) -> None:
    """Deleting a TSV withdraws its counts."""
    for name in listing:
        tsv = name.replace(".parquet", ".tsv")
        if tsv not in listing and not files.exists(folder.path / tsv):
            files.delete(folder.path / name)


def _update_front_page(settings: Settings) -> None:
    def write(datasets: list[str]) -> None:
        DatasetFolder(settings.public_root).update(INDEX, front_page(settings, datasets))

    _until_unchanged(partial(indexed_datasets, settings), write)


def _until_unchanged(read: Callable[[], T], write: Callable[[T], None]) -> None:
    seen = read()
    for _ in range(_ROUNDS):
        write(seen)
        if seen == (seen := read()):
            return
    raise PipelineError(
        "The download area keeps changing, so its indexes may be behind. Try again."
    )
