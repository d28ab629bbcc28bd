"""A dataset's datapackage.json, which also serves as the list that the other indexes come from."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, date, datetime
from typing import Any

from dp_pageviews.dataset.columns import Column, totals_columns
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.origin import Credit
from dp_pageviews.dataset.parquet import checksum_of_tsv
from dp_pageviews.dataset.totals_metadata import TOTALS
from dp_pageviews.policy.ranges import DayCost
from dp_pageviews.settings import PublishingSettings
from dp_pageviews.storage.store import FileInfo
from dp_pageviews.storage.stored import sha256

DATAPACKAGE = "datapackage.json"
PARQUET_CHECKSUMS = "SHA256SUMS-parquet"
SCHEMA = "schema.json"
OTHER_SCHEMA = "schema-other-layout.json"
"""For imported files that have or lack `item_id`, unlike the dataset's others."""
# A dialect cannot say "no quoting", so it names a quote character that no file contains.
_DIALECT = {"header": False, "delimiter": "\t", "quoteChar": "\x01", "doubleQuote": False}
_FORMAT_VERSION = 4
# Format 1 had no field for this, only the words of a description.
_MAY_CHANGE_IN_FORMAT_1 = re.compile("draw |no metadata")

Listing = Mapping[str, FileInfo]


@dataclass(frozen=True)
class ParquetFile:
    sha256: str
    bytes: int


@dataclass(frozen=True)
class IndexEntry:
    day: date | str
    """The day, or the name of a period."""
    sha256: str
    bytes: int
    rows: int
    description: str
    published: str = ""
    """The time in UTC, to the minute."""
    has_metadata: bool = True
    is_redrawn: bool = False
    has_other_layout: bool = False
    credit: Credit | None = None
    day_costs: tuple[DayCost, ...] | None = None
    """This is None if it is not known, as in formats 1 and 2."""
    parquet: ParquetFile | None = None

    @property
    def may_change(self) -> bool:
        """It may have been described wrongly by 0.1, or while it was being published."""
        return self.is_redrawn or not self.has_metadata

    def still_describes(self, file: FileInfo) -> bool:
        return not self.may_change and self.bytes == file.size and self.day_costs is not None


def entries_in(
    folder: DatasetFolder[FileMetadata],
    listing: Listing,
    fresh: IndexEntry | None,
    describe: Callable[[FileMetadata], IndexEntry],
    *,
    reads_all: bool = False,
) -> list[IndexEntry]:
    """One for each TSV. Without `reads_all`, only new or changed ones are looked up."""

    def look_up(name: str) -> IndexEntry:
        metadata = folder.metadata(name)
        return describe(metadata) if metadata else _without_metadata(folder, name)

    known = listed_entries(folder)
    replaced = _names_with_later_entries(listing)
    entries = []
    for name in map(str, folder.keys_in(listing)):
        before = known.get(name)
        if fresh and name == str(fresh.day):
            entry = look_up(name) if name in replaced else fresh  # A rival may have been later.
            if entry.sha256 == fresh.sha256:
                entry = replace(entry, published=fresh.published)
        elif reads_all or name in replaced:
            entry = look_up(name)
        elif before and before.still_describes(listing[f"{name}.tsv"]):
            entry = before
        else:
            entry = look_up(name)
        if not entry.published:
            entry = replace(entry, published=_time_of(entry, before, listing[f"{name}.tsv"]))
        if entry is not before or entry.parquet:  # Only `reindex` reads all files of old formats.
            entry = replace(entry, parquet=_parquet_of(folder, listing, entry, before))
        entries.append(entry)
    return entries


def _parquet_of(
    folder: DatasetFolder[FileMetadata],
    listing: Listing,
    entry: IndexEntry,
    before: IndexEntry | None,
) -> ParquetFile | None:
    """The file follows from the TSV and its noise, so it is read only if one of them is new."""
    name = f"{entry.day}.parquet"
    if name not in listing:
        return None
    known = before.parquet if before else None
    is_same = before and (before.sha256, before.description) == (entry.sha256, entry.description)
    if known and is_same and known.bytes == listing[name].size:
        return known
    content = folder.read(name) or b""
    if checksum_of_tsv(content) != entry.sha256:
        return None
    return ParquetFile(sha256(content), len(content))


def parquet_checksums(entries: Sequence[IndexEntry]) -> bytes:
    """They have a file of their own, so that a check of the TSVs needs no Parquet file."""
    lines = [f"{each.parquet.sha256}  {each.day}.parquet\n" for each in entries if each.parquet]
    return "".join(lines).encode()


def _names_with_later_entries(listing: Listing) -> set[str]:
    """Returns the days and periods whose journal has more than its first entry."""
    later = [name for name in listing if name.startswith("claims/") and "/1." not in name]
    return {name.split("/")[1] for name in later}


def _time_of(entry: IndexEntry, before: IndexEntry | None, file: FileInfo) -> str:
    if before and before.sha256 == entry.sha256 and before.published:
        return before.published
    return minute_of(datetime.fromtimestamp(file.modified, UTC))


def minute_of(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}"


def span_of(names: Sequence[object]) -> str:
    return f"from {names[0]}" if names else "no files"


def package(name: str, entries: Sequence[IndexEntry], publishing: PublishingSettings) -> bytes:
    resources = [
        {
            "name": str(entry.day).lower(),
            "description": entry.description,
            "type": "table",
            "path": f"{entry.day}.tsv",
            "format": "csv",
            "mediatype": "text/tab-separated-values",
            "encoding": "utf-8",
            "hash": f"sha256:{entry.sha256}",
            "bytes": entry.bytes,
            "rows": entry.rows,
            "published": entry.published,
            "has_metadata": entry.has_metadata,
            "is_redrawn": entry.is_redrawn,
            "day_costs": [cost.model_dump() for cost in entry.day_costs or ()],
            "dialect": _DIALECT,
            "schema": OTHER_SCHEMA if entry.has_other_layout else SCHEMA,
            **_credit_fields(entry.credit),
            **({"parquet": asdict(entry.parquet)} if entry.parquet else {}),
        }
        for entry in entries
    ]
    span = span_of([entry.day for entry in entries])
    subject = "totals" if name == TOTALS else "pageviews by page and country"
    document: dict[str, Any] = {
        "name": name,
        "title": f"Differentially private {subject}, {span}",
    }
    if publishing.licence:
        document["licenses"] = [_licence(publishing.licence, publishing.licence_url)]
    document |= {"format_version": _FORMAT_VERSION, "resources": resources}
    return json.dumps(document, indent=1).encode()


def _credit_fields(credit: Credit | None) -> dict[str, Any]:
    if credit is None:
        return {}
    source = {"title": credit.publisher}
    if credit.url:
        source["path"] = credit.url
    return {"sources": [source], "licenses": [_licence(credit.licence, credit.licence_url)]}


def _credit_in(resource: Mapping[str, Any]) -> Credit | None:
    if "sources" not in resource:
        return None
    (source,) = resource["sources"]
    (licence,) = resource["licenses"]
    return Credit(
        publisher=source["title"],
        url=source.get("path"),
        licence=licence["title"],
        licence_url=licence.get("path"),
    )


def _licence(title: str, url: str | None) -> dict[str, str]:
    licence = {"name": re.sub(r"[^\w.-]+", "-", title, flags=re.ASCII), "title": title}
    if url:
        licence["path"] = url
    return licence


def schema_of(columns: Sequence[Column], *, may_lack_ids: bool) -> bytes:
    fields = [{"name": c.name, "type": c.type, "description": c.description} for c in columns]
    key = ["project", "page_id", "country_code"]
    if list(columns) == totals_columns():
        key = ["table", "key"]
    elif may_lack_ids:
        key.insert(2, "page_title")
    return json.dumps({"fields": fields, "primaryKey": key}, indent=1).encode()


def listed_entries(folder: DatasetFolder[FileMetadata]) -> dict[str, IndexEntry]:
    try:
        entries = map(_entry_of, json.loads(folder.read(DATAPACKAGE) or b"")["resources"])
        return {str(entry.day): entry for entry in entries}
    except (ValueError, KeyError, TypeError):
        return {}


def _entry_of(resource: Mapping[str, Any]) -> IndexEntry:
    if "is_redrawn" in resource:
        is_redrawn = resource["is_redrawn"]
    else:
        is_redrawn = bool(_MAY_CHANGE_IN_FORMAT_1.search(resource["description"]))
    return IndexEntry(
        day=resource["path"].removesuffix(".tsv"),
        sha256=resource["hash"].removeprefix("sha256:"),
        bytes=resource["bytes"],
        rows=resource["rows"],
        description=resource["description"],
        published=resource.get("published", ""),
        has_metadata=resource.get("has_metadata", True),
        is_redrawn=is_redrawn,
        has_other_layout=resource.get("schema") == OTHER_SCHEMA,
        credit=_credit_in(resource),
        day_costs=_costs_in(resource),
        parquet=ParquetFile(**resource["parquet"]) if "parquet" in resource else None,
    )


def _costs_in(resource: Mapping[str, Any]) -> tuple[DayCost, ...] | None:
    if "day_costs" not in resource:
        return None
    return tuple(map(DayCost.model_validate, resource["day_costs"]))


def _without_metadata(folder: DatasetFolder[FileMetadata], name: str) -> IndexEntry:
    content = folder.read(f"{name}.tsv") or b""
    rows = content.count(b"\n")
    return IndexEntry(name, sha256(content), len(content), rows, "no metadata", has_metadata=False)
