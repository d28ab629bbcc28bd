"""What the indexes of the download area say: of each dataset, each file and the latest file."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import Any

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.columns import columns_of, count_meaning, rollup_columns
from dp_pageviews.dataset.folder import CHECKSUMS, DatasetFolder, checksum_lines
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.lifecycle.totals import restated
from dp_pageviews.pages import render
from dp_pageviews.policy.eras import name_days
from dp_pageviews.policy.periods import DATASETS, KINDS, dataset_of
from dp_pageviews.publishing.datapackage import (
    DATAPACKAGE,
    NO_METADATA,
    SCHEMA,
    IndexEntry,
    Listing,
    package,
    schema_of,
    span_of,
)
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256

INDEX, LOOKUP = "index.html", "lookup.html"
INDEX_FILES = (INDEX, LOOKUP, SCHEMA, DATAPACKAGE, CHECKSUMS)
_TOP_PAGES = 10


def index_entry(settings: Settings, metadata: Metadata | RollupMetadata) -> IndexEntry:
    if isinstance(metadata, Metadata):
        name, notes = str(metadata.day), _day_notes(settings, metadata)
    else:
        name, notes = metadata.period, _rollup_notes(metadata)
    if metadata.checks_outside_delta:
        checks = ", ".join(metadata.checks_outside_delta)
        notes.append(f"checked against the publisher's own bounds ({checks}), outside δ")
    if metadata.synthetic:
        notes.append("synthetic")
    return IndexEntry(name, metadata.sha256, metadata.bytes, metadata.rows, "; ".join(notes))


def index_files(
    settings: Settings,
    folder: DatasetFolder,
    listing: Listing,
    entries: Sequence[IndexEntry],
    latest: Metadata | RollupMetadata,
) -> dict[str, bytes]:
    """A dataset's INDEX_FILES, by name. Roll-ups share the lookup page of their days."""
    dataset, is_rollup = latest.dataset, isinstance(latest, RollupMetadata)
    era = DATASETS[dataset]
    columns = (rollup_columns if is_rollup else columns_of)(
        era, by_title=era.may_lack_ids, for_site=bool(latest.site)
    )
    contents = {
        SCHEMA: schema_of(columns, may_lack_ids=era.may_lack_ids),
        DATAPACKAGE: package(dataset, entries, settings.publishing),
        CHECKSUMS: checksum_lines((entry.day, entry.sha256) for entry in entries),
    }
    top_rows = _latest_top_rows(folder, entries, latest)
    groups = groupby(reversed(entries), key=lambda entry: str(entry.day)[: 4 if is_rollup else 7])
    page = partial(
        render,
        dataset=dataset,
        era=era,
        span=span_of([entry.day for entry in entries]),
        columns=columns,
        groups=[(heading, list(group)) for heading, group in groups],
        listing=listing,
        publishing=settings.publishing,
        count_meaning=count_meaning(is_flagged=latest.counts_flagged_views),
        # The example queries ask for a page that is there, and for its item if any page has one.
        example=max(top_rows, key=lambda r: (bool(r.get("item_id")), r["count"]), default=None),
    )
    if isinstance(latest, RollupMetadata):
        return contents | {INDEX: page("rollup.html", latest=latest).encode()}

    indexed = indexed_datasets(settings)
    rollups = {kind: name for kind in KINDS if (name := dataset_of(era, kind)) in indexed}
    is_latest = entries[-1].rows and entries[-1].sha256 == latest.sha256
    index = page(
        "dataset.html",
        latest=restated(latest, Ledger(settings)),
        top_pages=_by_country(latest, top_rows) if is_latest else [],
        rollups=rollups,
    )
    lookup = render(LOOKUP, datasets={"day": dataset, **rollups}, site=latest.site, era=era)
    return contents | {INDEX: index.encode(), LOOKUP: lookup.encode()}


def front_page(settings: Settings, datasets: Sequence[str]) -> bytes:
    def span(dataset: str) -> str:
        return span_of([n for n, _ in DatasetFolder(settings.public_root / dataset).checksums()])

    listed = [(name, DATASETS[name], span(name)) for name in datasets]
    return render("datasets.html", datasets=listed, publishing=settings.publishing).encode()


def indexed_datasets(settings: Settings) -> list[str]:
    """Those that a page may link to."""
    root = settings.public_root
    names = files.names(root)
    return [name for name in DATASETS if name in names and files.exists(root / name / INDEX)]


def _latest_top_rows(
    folder: DatasetFolder, entries: Sequence[IndexEntry], latest: Metadata | RollupMetadata
) -> list[dict[str, Any]]:
    """Of the latest file that has rows. Empty if that file is not what the gate passed."""
    entry = next((entry for entry in reversed(entries) if entry.rows), entries[-1])
    content = folder.read(f"{entry.day}.tsv") or b""
    if sha256(content) != entry.sha256 or entry.description == NO_METADATA:
        return []
    return list(tsv.top_rows(tsv.as_table(content, latest.columns), _TOP_PAGES).to_pylist())


def _day_notes(settings: Settings, metadata: Metadata) -> list[str]:
    threshold = "adaptive" if metadata.adaptive_thresholds else metadata.threshold
    notes = [f"{metadata.budget}, ±{metadata.interval_95}, threshold {threshold}"]
    if metadata.from_hourly_table:
        notes.append("made from the hourly table with the historical mechanism")
    if metadata.draw > 1 or len(metadata.costs) > 1:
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
