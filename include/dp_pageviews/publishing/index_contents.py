"""What a dataset's index says of each file, and of the latest one."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.columns import count_meaning
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.eras import Era, era_of, name_days
from dp_pageviews.policy.periods import KINDS, dataset_of
from dp_pageviews.publishing.datapackage import NO_METADATA, IndexEntry
from dp_pageviews.publishing.dataset_folder import DatasetFolder
from dp_pageviews.publishing.guarantees import restated
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256

_TOP_PAGES = 10


def index_entry(settings: Settings, metadata: Metadata | RollupMetadata) -> IndexEntry:
    if isinstance(metadata, Metadata):
        name, notes = str(metadata.day), _day_notes(settings, metadata)
    else:
        name, notes = metadata.period, _rollup_notes(metadata)
    if metadata.synthetic:
        notes.append("synthetic")
    return IndexEntry(name, metadata.sha256, metadata.bytes, metadata.rows, "; ".join(notes))


def index_page(
    settings: Settings,
    folder: DatasetFolder,
    latest: Metadata | RollupMetadata,
    entries: Sequence[IndexEntry],
) -> tuple[str, dict[str, Any]]:
    """The template, and the values that come from the latest files."""
    with_rows = next((entry for entry in reversed(entries) if entry.rows), entries[-1])
    content = folder.read(f"{with_rows.day}.tsv") or b""
    is_sound = sha256(content) == with_rows.sha256 and with_rows.description != NO_METADATA
    top = tsv.top_rows(tsv.as_table(content * is_sound, latest.columns), _TOP_PAGES).to_pylist()
    # The example queries ask for a page that is there, and for its item if any page has one.
    example = max(top, key=lambda row: (bool(row.get("item_id")), row["count"]), default=None)
    values = {
        "example": example,
        "count_meaning": count_meaning(is_flagged=latest.counts_flagged_views),
    }
    if isinstance(latest, RollupMetadata):
        return "rollup.html", {"latest": latest, **values}
    return "dataset.html", {
        "latest": restated(latest, Ledger(settings)),
        "top_pages": _by_country(latest, top if with_rows.sha256 == latest.sha256 else []),
        "rollups": rollups_of(settings, era_of(latest.day)),
        **values,
    }


def rollups_of(settings: Settings, era: Era) -> dict[str, str]:
    """The datasets that there are, by their kind of period."""
    datasets = files.names(settings.public_root)
    return {kind: name for kind in KINDS if (name := dataset_of(era, kind)) in datasets}


def _day_notes(settings: Settings, metadata: Metadata) -> list[str]:
    threshold = "adaptive" if metadata.adaptive_thresholds else metadata.threshold
    notes = [f"{metadata.budget}, ±{metadata.interval_95}, threshold {threshold}"]
    if metadata.from_hourly_table:
        notes.append("made from the hourly table with the historical mechanism")
    if metadata.draw > 1:
        true = restated(metadata, Ledger(settings))
        totals = " and, apart, ".join(f"{g.budget} for {g.protects}" for g in true.guarantees)
        notes.append(f"draw {metadata.draw}, in all {totals}")
        if true.total_budget != metadata.total_budget:
            notes.append("this corrects total_budget in its JSON")
    if metadata.keyed_on == "page_title":
        notes.append("pages are keyed on titles, and ids may be empty")
    return notes


def _rollup_notes(metadata: RollupMetadata) -> list[str]:
    notes = [f"{metadata.first_day} to {metadata.last_day}"]
    if metadata.missing_days:
        notes.append(f"without {name_days(metadata.missing_days)}")
    if metadata.version > 1:
        notes.append(f"version {metadata.version}")
    if metadata.rows_of_version:
        notes.append(f"only the rows of version {metadata.rows_of_version}")
    return notes


def _by_country(latest: Metadata, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The country with most views first."""
    top = {code: list(pages) for code, pages in groupby(rows, lambda row: row["country_code"])}
    tier_of = {code: tier.name for tier in latest.mechanism.tiers for code in tier.countries}
    return [
        {
            "code": code,
            "name": latest.countries[code],
            "interval": latest.spread[tier_of[code]].interval_95,
            "pages": top[code],
        }
        for code in sorted(top, key=lambda code: -latest.country_totals[code])
    ]
