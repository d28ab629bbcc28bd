"""Bringing a dataset's lookup data in line with its published files."""

import logging
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.cells_metadata import CellsMetadata
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.method import Method
from dp_pageviews.dataset.notices import Notice
from dp_pageviews.errors import PipelineError
from dp_pageviews.policy.periods import KINDS, ReleaseKey, dataset_name, days_of, period_of
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import sha256
from dp_pageviews.website.datasets.datapackage import IndexEntry
from dp_pageviews.website.lookup.blocks import BlockFiles, compressed
from dp_pageviews.website.lookup.manifest import Block, Manifest

log = logging.getLogger(__name__)

_DAYS_PER_BLOCK = 8
MANIFEST = "manifest.json"
_LAYOUT = "4"  # It is part of a folder's name, since a folder never changes.
_WRITERS = 16
# Besides its own block, a publisher indexes only this much. `reindex` does any amount.
_OTHER_ROWS = 1_000_000
_ROWS_PER_FILE = 10_000

Groups = dict[str, list[IndexEntry]]
"""The files of each block, by its name."""


@dataclass(frozen=True)
class _Release:
    name: str
    sha256: str
    rows: pa.Table
    method: Method
    countries: dict[str, str]


@dataclass
class _Contents:
    """The blocks that exist, by their folder, and what their files say of methods and countries."""

    blocks: dict[str, Block]
    methods: dict[str, Method]
    countries: dict[str, str]

    @classmethod
    def still_there(cls, manifest: Manifest | None, folders: Collection[str]) -> Self:
        if manifest is None:
            return cls({}, {}, {})
        blocks = {block.folder: block for block in manifest.blocks if block.folder in folders}
        return cls(blocks, dict(manifest.methods), dict(manifest.countries))

    def add(self, root: Location, name: str, releases: Sequence[_Release]) -> Block | None:
        """Writes the block of these files, if there are any."""
        if not releases:
            return None
        for release in releases:
            self.methods[release.method.name] = release.method
            self.countries |= release.countries
        return _write_block(root, name, releases)


def lookup_folder(folder: DatasetFolder[FileMetadata]) -> Location:
    return folder.path.parent / f"lookup/{folder.path.name}"


def update_lookup(
    folder: DatasetFolder[FileMetadata],
    entries: Sequence[IndexEntry],
    latest: FileMetadata,
    fresh: str | None,
    notices: Sequence[Notice],
) -> None:
    """`fresh` names the file that was just published. Without it, every file is indexed."""
    root = lookup_folder(folder)
    by_key = {key: entry for entry in entries if (key := folder.key_named(str(entry.day)))}
    earlier = Manifest.load_if_readable(root / MANIFEST)  # A damaged one is made again.
    present = set(files.names(root))
    groups = _by_block(by_key)
    contents = _Contents.still_there(earlier, present)

    lacking = {}
    for name, group in groups.items():
        if _folder_name(name, group) not in contents.blocks:
            lacking[name] = group
    chosen = _blocks_to_write(lacking, fresh)
    blocks = []
    for name, group in groups.items():
        if name in chosen:
            block = contents.add(root, name, _read_releases(folder, group))
        else:  # A block without ranks serves until there is time to make it again.
            without_ranks = folder_name(name, [entry.sha256 for entry in group])
            block = contents.blocks.get(_folder_name(name, group))
            block = block or contents.blocks.get(without_ranks)
        if block:
            blocks.append(block)

    withdrawn = _withdrawn_keys(folder, notices, by_key)
    manifest = _manifest_of(list(by_key), withdrawn, blocks, contents, latest, notices)
    if manifest != earlier:
        files.replace(root / MANIFEST, manifest.model_dump_json().encode())
    wanted = {MANIFEST, _previous_folder(groups), *(block.folder for block in blocks)}
    for name in present - wanted:
        files.delete(root / name)  # It may hold counts that were withdrawn.
    if len(chosen) < len(lacking):
        log.warning(
            "The lookup page of %s is behind its files. Run `dp-pageviews reindex`.", root.name
        )


def _manifest_of(
    public: Sequence[ReleaseKey],
    withdrawn: Sequence[ReleaseKey],
    blocks: Sequence[Block],
    contents: _Contents,
    latest: FileMetadata,
    notices: Sequence[Notice],
) -> Manifest:
    method_names: dict[str, str] = {}
    for block in blocks:
        method_names |= block.releases
    return Manifest(
        first_day=min(min(days_of(key)) for key in (*public, *withdrawn)),
        last_day=max(max(days_of(key)) for key in public),
        site=latest.site,
        synthetic=latest.synthetic,
        countries=dict(sorted((contents.countries | latest.countries).items())),
        methods={name: contents.methods[name] for name in sorted({*method_names.values()})},
        blocks=tuple(blocks),
        not_indexed=tuple(name for name in map(str, public) if name not in method_names),
        withdrawn=tuple(map(str, withdrawn)),
        withdrawn_countries=tuple(sorted({each.country for each in notices if each.country})),
    )


def _withdrawn_keys(
    folder: DatasetFolder[FileMetadata], notices: Sequence[Notice], public: Collection[ReleaseKey]
) -> list[ReleaseKey]:
    """The dataset's days or periods that are down because of a withdrawn day."""
    keys: set[ReleaseKey] = set()
    for day in (notice.day for notice in notices if notice.day):
        keys.add(day)
        for period in (period_of(day, kind) for kind in KINDS):
            if period.dataset == folder.name and folder.metadata(period):
                keys.add(period)
    own = [key for key in keys if dataset_name(key) == folder.name and key not in public]
    return sorted(own, key=str)


def _previous_folder(groups: Groups) -> str:
    """The newest block as it was a day ago. It is kept for caches, since all its counts stand."""
    name, group = next(reversed(groups.items()))
    return _folder_name(name, group[:-1])


def _by_block(entries: Mapping[ReleaseKey, IndexEntry]) -> Groups:
    """Groups the entries by block, oldest first."""
    groups = defaultdict(list)
    for key, entry in entries.items():
        if isinstance(key, date):
            groups[f"{key:%Y-%m}-part{(key.day - 1) // _DAYS_PER_BLOCK + 1}"].append(entry)
        else:
            groups[str(key)].append(entry)
    return groups


def _blocks_to_write(lacking: Groups, fresh: str | None) -> list[str]:
    """The fresh file's block, and as many of the newest others as a publisher has time for."""
    chosen = []
    other_rows = 0
    for name, group in reversed(lacking.items()):
        is_needed = fresh is None or fresh in (str(entry.day) for entry in group)
        if not is_needed:
            other_rows += sum(entry.rows + _ROWS_PER_FILE for entry in group)
        if is_needed or other_rows <= _OTHER_ROWS:
            chosen.append(name)
    return chosen


def _folder_name(block: str, contents: Sequence[IndexEntry | _Release]) -> str:
    return folder_name(block, [_LAYOUT, *(each.sha256 for each in contents)])


def folder_name(block: str, checksums: Sequence[str]) -> str:
    return f"{block}-{sha256(' '.join(checksums).encode())[:12]}"


def _read_releases(
    folder: DatasetFolder[FileMetadata], entries: Sequence[IndexEntry]
) -> list[_Release]:
    """A file that does not match its metadata is left out, until it is restored."""
    releases = []
    for name in (str(entry.day) for entry in entries):
        metadata = folder.metadata(name)
        if not isinstance(metadata, CellsMetadata):
            continue
        content = folder.counts_matching(name, metadata.sha256)
        if content is not None:
            rows = _rows_of(content, metadata)
            method = metadata.how_it_was_made()
            releases.append(_Release(name, metadata.sha256, rows, method, metadata.countries))
    return releases


def _write_block(root: Location, name: str, releases: Sequence[_Release]) -> Block:
    contents = BlockFiles({release.name: release.rows for release in releases})
    block = Block(
        folder=_folder_name(name, releases),
        count_files=contents.count_files,
        item_files=contents.item_files,
        releases={release.name: release.method.name for release in releases},
        has_ranks=True,
        without_items=contents.without_items,
    )

    def write(file: tuple[str, pa.Buffer]) -> None:
        files.replace(root / f"{block.folder}/{file[0]}", compressed(file[1]))

    with ThreadPoolExecutor(_WRITERS) as pool:
        written = len(list(pool.map(write, contents)))
    if len(files.walk(root / block.folder)) < written:
        raise PipelineError("Another publisher changed the lookup's data meanwhile. Try again.")
    return block


def _rows_of(content: bytes, metadata: CellsMetadata) -> pa.Table:
    rows = tsv.rows_of(content, metadata)
    for name, value in (("item_id", ""), ("days", "1")):
        if name not in rows.column_names:
            rows = rows.append_column(name, pa.repeat(value, len(rows)))
    page = pc.binary_join_element_wise("#", rows["page_title"], "")
    if metadata.keyed_on == "page_id":
        page = pc.if_else(pc.equal(rows["page_id"], ""), page, rows["page_id"])
    return rows.append_column("page", page)
