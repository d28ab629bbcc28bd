"""What the indexes of the download area say: of each dataset, each file and the latest file."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch
from itertools import groupby
from typing import Any

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.cells_metadata import CellsMetadata
from dp_pageviews.dataset.columns import columns_of, count_meaning
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import CHECKSUMS, DatasetFolder, checksum_lines
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.notices import Notice, in_force, public_notices
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.dataset.totals_metadata import TotalsMetadata
from dp_pageviews.guarantee.recovery.totals import as_journal_shows, is_total_unknown
from dp_pageviews.pages import render
from dp_pageviews.policy.countries import country_names
from dp_pageviews.policy.eras import Era, era_of, name_days
from dp_pageviews.policy.periods import DATASETS, KINDS, dataset_of, era_of_key
from dp_pageviews.policy.ranges import day_costs, range_guarantees
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.website.datasets.costs import costs_by_day, for_scripts
from dp_pageviews.website.datasets.datapackage import (
    DATAPACKAGE,
    OTHER_SCHEMA,
    PARQUET_CHECKSUMS,
    SCHEMA,
    IndexEntry,
    Listing,
    package,
    parquet_checksums,
    schema_of,
    span_of,
)
from dp_pageviews.website.lookup.datasets import datasets_by_period
from dp_pageviews.website.scripts import scripts_path

INDEX = "index.html"
LOOKUP = "lookup.html"
INDEX_FILES = (INDEX, LOOKUP, SCHEMA, OTHER_SCHEMA, DATAPACKAGE, CHECKSUMS, PARQUET_CHECKSUMS)
_TOP_PAGES = 10


@dataclass(frozen=True)
class _Index:
    """What a dataset's pages are made from."""

    settings: Settings
    folder: DatasetFolder[FileMetadata]
    listing: Listing
    entries: Sequence[IndexEntry]


def index_entry(settings: Settings, metadata: FileMetadata) -> IndexEntry:
    true = as_journal_shows(settings, metadata)
    notes = true.notes()
    costs = day_costs(true.stated_costs)
    if is_total_unknown(settings, metadata):
        costs = []
        notes = ["its total cost is not known, since the day's journal is damaged"]
    elif len(true.stated_costs) > 1 and true.stated_total != metadata.stated_total:
        notes.append("this corrects total_budget in its JSON")
    if metadata.checks_outside_delta:
        checks = ", ".join(metadata.checks_outside_delta)
        notes.append(f"checked against the publisher's own bounds ({checks}), outside δ")
    if metadata.rows_withdrawn_at:
        notes.append(f"some rows were withdrawn on {metadata.rows_withdrawn_at:%F}")
    if metadata.countries_left_out:
        notes.append(f"without {', '.join(metadata.countries_left_out)}, to protect readers")
    if metadata.synthetic:
        notes.append("synthetic")
    return IndexEntry(
        day=str(metadata.key),
        sha256=metadata.sha256,
        bytes=metadata.bytes,
        rows=metadata.rows,
        description="; ".join(notes),
        is_redrawn=len(true.stated_costs) > 1,
        has_other_layout=metadata.has_other_layout,
        credit=metadata.credit,
        day_costs=tuple(costs),
    )


def index_files(
    settings: Settings,
    folder: DatasetFolder[FileMetadata],
    listing: Listing,
    entries: Sequence[IndexEntry],
    latest: FileMetadata,
) -> dict[str, bytes]:
    """A dataset's INDEX_FILES, by name."""
    pages = _pages(latest, _Index(settings, folder, listing, entries))
    has_parquet = isinstance(latest, CellsMetadata)
    return {
        **_schemas(latest, entries),
        **({PARQUET_CHECKSUMS: parquet_checksums(entries)} if has_parquet else {}),
        DATAPACKAGE: package(folder.name, entries, settings.publishing),
        CHECKSUMS: checksum_lines((entry.day, entry.sha256) for entry in entries),
        **{name: page.encode() for name, page in pages.items()},
    }


def _schemas(latest: FileMetadata, entries: Sequence[IndexEntry]) -> dict[str, bytes]:
    era = era_of_key(latest.key)
    layouts = {SCHEMA: latest.described_columns(by_title=era.may_lack_ids)}
    if any(entry.has_other_layout for entry in entries):
        layouts[SCHEMA] = columns_of(era, by_title=era.may_lack_ids)
        layouts[OTHER_SCHEMA] = columns_of(
            era, by_title=era.may_lack_ids, has_item_ids=not era.has_item_ids
        )
    return {name: schema_of(each, may_lack_ids=era.may_lack_ids) for name, each in layouts.items()}


@singledispatch
def _pages(latest: FileMetadata, index: _Index) -> dict[str, str]:
    raise NotImplementedError


@_pages.register
def _pages_of_days(latest: Metadata, index: _Index) -> dict[str, str]:
    """Roll-ups share the lookup page of their days."""
    settings = index.settings
    era = era_of(latest.day)
    indexed = {name for name in DATASETS if files.exists(settings.public_root / name / INDEX)}
    indexed.add(era.dataset)
    rollups = {kind: dataset_of(era, kind) for kind in KINDS if dataset_of(era, kind) in indexed}
    top_rows = _latest_top_rows(index)
    last = index.entries[-1]
    are_latest_rows = last.rows and last.sha256 == latest.sha256
    costs = costs_by_day(settings, index.folder, index.listing, index.entries)
    page = _render_index(
        "dataset.html",
        index,
        as_journal_shows(settings, latest),
        top_rows,
        heading_length=len("2024-06"),
        top_pages=_by_country(latest, top_rows) if are_latest_rows else [],
        rollups=rollups,
        of_all_days=range_guarantees(costs),
        days_of_unknown_cost=name_days(day for day, known in costs.items() if not known),
        parameters=_parameters_over_time(index.entries),
    )
    if not settings.publishing.lookup:
        return {INDEX: page}
    configuration = {
        "own": era.dataset,
        "datasets": datasets_by_period(indexed),
        "hasItems": any(DATASETS[name].has_item_ids for name in indexed) and not latest.site,
        "countries": country_names(),
        "costs": for_scripts(costs),
    }
    lookup = render(LOOKUP, site=latest.site, configuration=configuration, scripts=scripts_path())
    return {INDEX: page, LOOKUP: lookup}


@_pages.register
def _pages_of_rollups(latest: RollupMetadata, index: _Index) -> dict[str, str]:
    top_rows = _latest_top_rows(index)
    page = _render_index("rollup.html", index, latest, top_rows, heading_length=len("2024"))
    return {INDEX: page}


@_pages.register
def _pages_of_totals(latest: TotalsMetadata, index: _Index) -> dict[str, str]:
    return {INDEX: _render_index("totals.html", index, latest, [], heading_length=len("2024-06"))}


def _render_index(
    template: str,
    index: _Index,
    latest: FileMetadata,
    top_rows: list[dict[str, Any]],
    *,
    heading_length: int,
    **values: Any,
) -> str:
    """The files are listed under the starts of their names, which have `heading_length`."""
    era = era_of_key(latest.key)
    groups = groupby(reversed(index.entries), key=lambda entry: str(entry.day)[:heading_length])
    # The example queries ask for a page that is there, and for its item if any page has one.
    example = max(top_rows, key=lambda row: (bool(row.get("item_id")), row["count"]), default=None)
    return render(
        template,
        latest=latest,
        dataset=index.folder.name,
        era=era,
        span=span_of([entry.day for entry in index.entries]),
        columns=latest.described_columns(by_title=era.may_lack_ids),
        groups=[(heading, list(group)) for heading, group in groups],
        listing=index.listing,
        publishing=index.settings.publishing,
        count_meaning=count_meaning(is_flagged=latest.counts_flagged_views),
        example=example,
        credits=list(dict.fromkeys(entry.credit for entry in index.entries if entry.credit)),
        has_two_layouts=len({entry.has_other_layout for entry in index.entries}) > 1,
        notices=_notices_for(index.settings, era),
        **values,
    )


def _parameters_over_time(entries: Sequence[IndexEntry]) -> list[tuple[str, str, str]]:
    """Returns each run of files with the same budget, noise and threshold: its ends, and those."""
    runs = []
    for parameters, run in groupby(entries, lambda entry: entry.description.partition("; ")[0]):
        names = [str(entry.day) for entry in run]
        runs.append((names[0], names[-1], parameters))
    return runs


def _notices_for(settings: Settings, era: Era) -> list[Notice]:
    notices = in_force(public_notices(settings))
    return [notice for notice in notices if notice.day is None or era_of(notice.day) is era]


def _latest_top_rows(index: _Index) -> list[dict[str, Any]]:
    """Returns the top rows of the latest file that has any.

    Empty if that file is not what the gate passed.
    """
    with_rows = [entry for entry in index.entries if entry.rows]
    if not with_rows:
        return []
    entry = with_rows[-1]
    metadata = index.folder.metadata(entry.day)
    content = index.folder.counts_matching(entry.day, metadata.sha256) if metadata else None
    if metadata is None or content is None:
        return []
    return list(tsv.top_rows(tsv.rows_of(content, metadata), _TOP_PAGES).to_pylist())


def _by_country(latest: Metadata, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The country with most views first."""
    top = {code: list(pages) for code, pages in groupby(rows, lambda row: row["country_code"])}
    tier_of = {code: tier.name for tier in latest.tiers for code in tier.countries}
    return [
        {
            "code": code,
            "name": latest.countries[code],
            "interval": latest.spread[tier_of[code]].interval_95,
            "pages": top[code],
        }
        for code in sorted(top, key=lambda code: -latest.country_totals[code])
    ]
