"""A dataset's datapackage.json, which also serves as the list that the other indexes come from."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from typing import Any

from dp_pageviews.dataset.columns import Column
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.settings import PublishingSettings
from dp_pageviews.storage.store import FileInfo
from dp_pageviews.storage.stored import sha256

DATAPACKAGE = "datapackage.json"
SCHEMA = "schema.json"
NO_METADATA = "no metadata"
# A dialect cannot say "no quoting", so it names a quote character that no file contains.
_DIALECT = {"header": False, "csv": {"delimiter": "\t", "quoteChar": "\x01"}}
# Such a day may have been described wrongly by 0.1, or while it was being published.
_MAY_BE_OUTDATED = re.compile(f"draw |{NO_METADATA}")

Listing = Mapping[str, FileInfo]


@dataclass(frozen=True)
class IndexEntry:
    day: date | str
    """Or the name of a period."""
    sha256: str
    bytes: int
    rows: int
    description: str
    published: str = ""
    """In UTC, to the minute."""


def entries_in(
    folder: DatasetFolder,
    listing: Listing,
    fresh: IndexEntry,
    describe: Callable[[Any], IndexEntry],
) -> list[IndexEntry]:
    """One for each TSV. Only those that are new here, or may have changed, are looked up."""

    def look_up(name: str) -> IndexEntry | None:
        return describe(metadata) if (metadata := folder.metadata(name)) else None

    known = _read(folder)
    replaced = {name.split("/")[1] for name in listing if "/" in name and "/1." not in name}
    entries = []
    for name in sorted(name.removesuffix(".tsv") for name in listing if name.endswith(".tsv")):
        before = entry = known.get(name)
        if name == str(fresh.day):
            rival = look_up(name) if name in replaced else None
            entry = rival if rival and rival.sha256 != fresh.sha256 else fresh
        elif not entry or name in replaced or _MAY_BE_OUTDATED.search(entry.description):
            entry = look_up(name) or _without_metadata(folder, name)
        when = entry.published or (
            before.published if before and before.sha256 == entry.sha256 else ""
        )
        modified = datetime.fromtimestamp(listing[f"{name}.tsv"].modified, UTC)
        entries.append(replace(entry, published=when or minute_of(modified)))
    return entries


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
            "dialect": _DIALECT,
            "schema": SCHEMA,
        }
        for entry in entries
    ]
    licence = {
        "name": re.sub(r"[^\w.-]+", "-", publishing.licence or "", flags=re.ASCII),
        "title": publishing.licence,
        **({"path": publishing.licence_url} if publishing.licence_url else {}),
    }
    span = span_of([entry.day for entry in entries])
    title = f"Differentially private pageviews by page and country, {span}"
    about = {
        "name": name,
        "title": title,
        **({"licenses": [licence]} if publishing.licence else {}),
    }
    return json.dumps({**about, "format_version": 1, "resources": resources}, indent=1).encode()


def schema_of(columns: Sequence[Column], *, may_lack_ids: bool) -> bytes:
    fields = [{"name": c.name, "type": c.type, "description": c.description} for c in columns]
    key = ["project", "page_id", *["page_title"] * may_lack_ids, "country_code"]
    return json.dumps({"fields": fields, "primaryKey": key}, indent=1).encode()


def _read(folder: DatasetFolder) -> dict[str, IndexEntry]:
    try:
        resources = json.loads(folder.read(DATAPACKAGE) or b"")["resources"]
        return {
            (name := r["path"].removesuffix(".tsv")): IndexEntry(
                name,
                r["hash"].removeprefix("sha256:"),
                r["bytes"],
                r["rows"],
                r["description"],
                r.get("published", ""),
            )
            for r in resources
        }
    except (ValueError, KeyError, TypeError):
        return {}


def _without_metadata(folder: DatasetFolder, name: str) -> IndexEntry:
    content = folder.read(f"{name}.tsv") or b""
    return IndexEntry(name, sha256(content), len(content), content.count(b"\n"), NO_METADATA)
