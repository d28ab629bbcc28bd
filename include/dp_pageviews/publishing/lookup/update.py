"""Bringing a dataset's lookup data in line with its published files."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.errors import InputError, PipelineError
from dp_pageviews.policy.periods import key_in
from dp_pageviews.publishing.datapackage import IndexEntry
from dp_pageviews.publishing.dataset_folder import DatasetFolder
from dp_pageviews.publishing.lookup.blocks import BlockFiles, compressed
from dp_pageviews.publishing.lookup.manifest import Block, Manifest, Method
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import sha256

log = logging.getLogger(__name__)

_DAYS_PER_BLOCK = 8
_WRITERS = 16
# Besides its own block, a publisher indexes only this much. `reindex` does any amount.
_OTHER_ROWS, _ROWS_PER_FILE = 1_000_000, 10_000

Described = dict[str, Metadata | RollupMetadata]


def update_lookup(
    folder: DatasetFolder,
    entries: Sequence[IndexEntry],
    latest: Metadata | RollupMetadata,
    fresh: str | None,
) -> None:
    """`fresh` names the file that was just published. Without it, every file is indexed."""
    dataset, root = folder.path.name, folder.path.parent / f"lookup/{folder.path.name}"
    keys = {str(e.day): key for e in entries if (key := key_in(dataset, str(e.day)))}
    groups = defaultdict(list)
    for entry in entries:
        if key := keys.get(str(entry.day)):
            part = (key.day - 1) // _DAYS_PER_BLOCK + 1 if isinstance(key, date) else None
            groups[f"{key:%Y-%m}-part{part}" if part else str(key)].append(entry)

    earlier, present = _manifest_in(root), set(files.names(root))
    known = (
        {block.folder: block for block in earlier.blocks if block.folder in present}
        if earlier
        else {}
    )
    methods, countries = (dict(earlier.methods), dict(earlier.countries)) if earlier else ({}, {})
    blocks, spare_rows = [], _OTHER_ROWS
    for name, group in sorted(groups.items(), reverse=True):
        block = known.get(_folder_name(name, [entry.sha256 for entry in group]))
        is_needed = fresh is None or fresh in (str(entry.day) for entry in group)
        if not (block or is_needed):
            spare_rows -= sum(entry.rows + _ROWS_PER_FILE for entry in group)
        if not block and (is_needed or spare_rows >= 0):
            block, described = _write_block(folder, root, name, group)
            for metadata in described.values():
                methods[Method.of(metadata).name] = Method.of(metadata)
                countries |= metadata.countries
        blocks += [block] if block else []

    indexed = {name: method for block in blocks for name, method in block.releases.items()}
    days = [day for key in keys.values() for day in ([key] if isinstance(key, date) else key.days)]
    manifest = Manifest(
        first_day=min(days),
        last_day=max(days),
        site=latest.site,
        synthetic=latest.synthetic,
        countries=dict(sorted((countries | latest.countries).items())),
        methods={name: methods[name] for name in sorted({*indexed.values()})},
        blocks=tuple(reversed(blocks)),
        not_indexed=tuple(name for name in keys if name not in indexed),
    )
    if manifest != earlier:
        files.replace(root / "manifest.json", manifest.model_dump_json().encode())
    for name in present - {block.folder for block in blocks} - {"manifest.json"}:
        files.delete(root / name)  # It may hold counts that were withdrawn.
    if spare_rows < 0:
        log.warning("The lookup page of %s lacks some files. Run `dp-pageviews reindex`.", dataset)


def _manifest_in(root: Location) -> Manifest | None:
    with suppress(InputError):  # It is made again.
        return Manifest.load(root / "manifest.json")
    return None


def _folder_name(block: str, checksums: Sequence[str]) -> str:
    return f"{block}-{sha256(' '.join(checksums).encode())[:12]}"


def _write_block(
    folder: DatasetFolder, root: Location, name: str, entries: Sequence[IndexEntry]
) -> tuple[Block | None, Described]:
    """A file that does not match its metadata is left out, until it is restored."""
    described: Described = {}
    releases = {}
    for release in (str(entry.day) for entry in entries):
        metadata, content = folder.metadata(release), folder.read(f"{release}.tsv")
        if metadata and content is not None and sha256(content) == metadata.sha256:
            described[release], releases[release] = metadata, _rows_of(content, metadata)
    if not releases:
        return None, {}
    contents = BlockFiles(releases)
    block = Block(
        folder=_folder_name(name, [metadata.sha256 for metadata in described.values()]),
        count_files=contents.count_files,
        item_files=contents.item_files,
        releases={release: Method.of(metadata).name for release, metadata in described.items()},
    )

    def write(file: tuple[str, pa.Buffer]) -> None:
        files.replace(root / f"{block.folder}/{file[0]}", compressed(file[1]))

    with ThreadPoolExecutor(_WRITERS) as pool:
        written = len(list(pool.map(write, contents)))
    if len(files.walk(root / block.folder)) < written:
        raise PipelineError("Another publisher changed the lookup's data meanwhile. Try again.")
    return block, described


def _rows_of(content: bytes, metadata: Metadata | RollupMetadata) -> pa.Table:
    rows = tsv.as_table(content, metadata.columns)
    for name, value in (("item_id", ""), ("days", "1")):
        if name not in rows.column_names:
            rows = rows.append_column(name, pa.repeat(value, len(rows)))
    by_title = pc.binary_join_element_wise("#", rows["page_title"], "")
    return rows.append_column(
        "page", by_title if metadata.keyed_on == "page_title" else rows["page_id"]
    )
