"""A dataset's datapackage.json, which also serves as the list that the other indexes come from."""

import json
import re
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from datetime import date

from dp_pageviews.dataset.columns import columns_of
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.eras import Era
from dp_pageviews.publishing.area import Area, counts_name
from dp_pageviews.publishing.guarantees import restated
from dp_pageviews.storage.stored import sha256

DATAPACKAGE = "datapackage.json"
SCHEMA = "schema.json"
# A dialect cannot say "no quoting", so it names a quote character that no file contains.
_DIALECT = {"header": False, "csv": {"delimiter": "\t", "quoteChar": "\x01"}}


@dataclass(frozen=True)
class Entry:
    day: date
    sha256: str
    bytes: int
    rows: int
    description: str


def entries_of(
    area: Area,
    era: Era,
    fresh: Metadata,
    ledger: Ledger | None = None,
    days: Iterable[date] | None = None,
    redrawn: Container[str] = (),
) -> list[Entry]:
    """One for each file in the area. A day that is new, or may have changed, is looked up."""
    known = {
        day: entry
        for day, entry in _read(area, era).items()
        if str(day) not in redrawn and not re.search("draw |no metadata", entry.description)
    }
    known[fresh.day] = _from_metadata(fresh, ledger)
    days = area.stamps(era.dataset) if days is None else days
    return [known.get(day) or _look_up(area, day, ledger) for day in sorted(days)]


def datapackage(era: Era, entries: Sequence[Entry]) -> bytes:
    resources = [
        {
            "name": str(entry.day),
            "description": entry.description,
            "type": "table",
            "path": f"{entry.day}.tsv",
            "format": "csv",
            "mediatype": "text/tab-separated-values",
            "encoding": "utf-8",
            "hash": f"sha256:{entry.sha256}",
            "bytes": entry.bytes,
            "rows": entry.rows,
            "dialect": _DIALECT,
            "schema": SCHEMA,
        }
        for entry in entries
    ]
    title = f"Differentially private pageviews by page and country, {era.span}"
    package = {"name": era.dataset, "title": title, "format_version": 1, "resources": resources}
    return json.dumps(package, indent=1).encode()


def table_schema(era: Era) -> bytes:
    columns = columns_of(era, by_title=era.may_lack_ids)
    fields = [{"name": c.name, "type": c.type, "description": c.description} for c in columns]
    key = ["project", "page_id", *["page_title"] * era.may_lack_ids, "country_code"]
    schema = {"fields": fields, "primaryKey": key}
    return json.dumps(schema, indent=1).encode()


def _read(area: Area, era: Era) -> dict[date, Entry]:
    try:
        resources = json.loads(area.read(f"{era.dataset}/{DATAPACKAGE}") or b"")["resources"]
        entries = [
            Entry(
                date.fromisoformat(r["name"]),
                r["hash"].removeprefix("sha256:"),
                r["bytes"],
                r["rows"],
                r["description"],
            )
            for r in resources
        ]
    except (ValueError, KeyError, TypeError):
        return {}
    return {entry.day: entry for entry in entries}


def _look_up(area: Area, day: date, ledger: Ledger | None) -> Entry:
    if metadata := area.metadata(day):
        return _from_metadata(metadata, ledger)
    content = area.read(counts_name(day)) or b""
    return Entry(day, sha256(content), len(content), content.count(b"\n"), "no metadata")


def _from_metadata(metadata: Metadata, ledger: Ledger | None) -> Entry:
    threshold = "adaptive" if metadata.adaptive_thresholds else metadata.threshold
    notes = [f"{metadata.budget}, ±{metadata.interval_95}, threshold {threshold}"]
    if metadata.from_hourly_table:
        notes.append("made from the hourly table with the historical mechanism")
    if metadata.draw > 1:
        true = restated(metadata, ledger)
        totals = " and, apart, ".join(f"{g.budget} for {g.protects}" for g in true.guarantees)
        notes.append(f"draw {metadata.draw}, in all {totals}")
        if metadata.format_version == 1 and true.total_budget != metadata.total_budget:
            notes.append("this corrects total_budget in its JSON")
    if metadata.keyed_on == "page_title":
        notes.append("pages go by title, and ids may be empty")
    if metadata.synthetic:
        notes.append("synthetic")
    return Entry(metadata.day, metadata.sha256, metadata.bytes, metadata.rows, "; ".join(notes))
