"""Keeping the indexes right while others publish, with no lock.

A publisher makes the indexes from a listing, writes them, and lists again. If anything has changed
it starts over. So whoever writes last has seen every file that was there when it had written.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import groupby
from typing import TypeVar

from dp_pageviews.dataset.columns import columns_of, rollup_columns
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.errors import PipelineError
from dp_pageviews.pages import render
from dp_pageviews.policy.periods import DATASETS, Period, ReleaseKey, era_of_key, key_in
from dp_pageviews.publishing.claims import History
from dp_pageviews.publishing.datapackage import (
    DATAPACKAGE,
    SCHEMA,
    Listing,
    entries_in,
    minute_of,
    package,
    schema_of,
    span_of,
)
from dp_pageviews.publishing.dataset_folder import CHECKSUMS, DatasetFolder, checksum_lines
from dp_pageviews.publishing.index_contents import index_entry, index_page, rollups_of
from dp_pageviews.publishing.lookup.update import update_lookup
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
    folder, era, is_rollup = (
        DatasetFolder.of(settings, key),
        era_of_key(key),
        isinstance(key, Period),
    )
    columns = (rollup_columns if is_rollup else columns_of)(
        era, by_title=era.may_lack_ids, for_site=bool(fresh.site)
    )
    entry = replace(
        index_entry(settings, fresh), published=minute_of(published_at) if published_at else ""
    )

    def write(listing: Listing) -> None:
        history.add_others_claims(listing)
        for name in listing:  # Deleting a TSV withdraws its counts.
            tsv = name.replace(".parquet", ".tsv")
            if tsv not in listing and not files.exists(folder.path / tsv):
                files.delete(folder.path / name)
        entries = entries_in(folder, listing, entry, partial(index_entry, settings))
        latest = folder.metadata(entries[-1].day) or fresh
        template, values = index_page(settings, folder, latest, entries)
        groups = groupby(reversed(entries), key=lambda each: str(each.day)[: 4 if is_rollup else 7])
        index = render(
            template,
            dataset=fresh.dataset,
            era=era,
            span=span_of([each.day for each in entries]),
            columns=columns,
            groups=[(heading, list(group)) for heading, group in groups],
            listing=listing,
            publishing=settings.publishing,
            **values,
        )
        folder.update(SCHEMA, schema_of(columns, may_lack_ids=era.may_lack_ids))
        folder.update(DATAPACKAGE, package(fresh.dataset, entries, settings.publishing))
        folder.update(CHECKSUMS, checksum_lines((each.day, each.sha256) for each in entries))
        folder.update("index.html", index.encode())
        update_lookup(folder, entries, latest, None if all_of_lookup else str(key))
        if not is_rollup:
            datasets = {"day": fresh.dataset, **rollups_of(settings, era)}
            lookup = render("lookup.html", datasets=datasets, site=latest.site, era=era)
            folder.update("lookup.html", lookup.encode())

    def write_front_page(names: list[str]) -> None:
        listed = {name: DatasetFolder(settings.public_root / name).checksums() for name in names}
        datasets = [
            (name, era, span_of([file for file, _ in listed[name]]))
            for name, era in DATASETS.items()
            if name in names
        ]
        page = render("datasets.html", datasets=datasets, publishing=settings.publishing)
        DatasetFolder(settings.public_root).update("index.html", page.encode())

    _until_unchanged(folder.listing, write)
    _until_unchanged(
        lambda: [n for n in files.names(settings.public_root) if n in DATASETS], write_front_page
    )
    if isinstance(fresh, RollupMetadata) and not history.published:
        day = fresh.days[-1].day  # The daily index links to the roll-ups that there are.
        if daily := DatasetFolder.of(settings, day).metadata(day):
            update_indexes(settings, day, daily, History(settings, day))


def reindex(settings: Settings) -> list[str]:
    """Makes all indexes and lookups from the files that are there. Returns their datasets."""
    done = []
    for name in sorted(DATASETS.keys() & files.names(settings.public_root)):
        folder = DatasetFolder(settings.public_root / name)
        with lock(settings, "publish"):
            listing = folder.listing()
            tsvs = [file.removesuffix(".tsv") for file in listing if file.endswith(".tsv")]
            if not tsvs:  # Every TSV was withdrawn, so nothing else may show its counts.
                files.delete(settings.public_root / f"lookup/{name}")
                for file in ("index.html", *(n for n in listing if n.endswith(".parquet"))):
                    files.delete(folder.path / file)
            for key in (key_in(name, tsv) for tsv in reversed(tsvs)):
                if key and (metadata := folder.metadata(key)):
                    update_indexes(
                        settings, key, metadata, History(settings, key), all_of_lookup=True
                    )
                    done.append(name)
                    break
    return done


def _until_unchanged(read: Callable[[], T], write: Callable[[T], None]) -> None:
    seen = read()
    for _ in range(_ROUNDS):
        write(seen)
        if seen == (seen := read()):
            return
    raise PipelineError(
        "The download area keeps changing, so its indexes may be behind. Try again."
    )
