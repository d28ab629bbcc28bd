"""What a dataset's index says of each file, and of the latest one."""

from typing import Any

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.eras import era_of, name_days
from dp_pageviews.policy.periods import KINDS, dataset_of
from dp_pageviews.publishing.datapackage import IndexEntry
from dp_pageviews.publishing.dataset_folder import published_tsv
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


def index_page(settings: Settings, latest: Metadata | RollupMetadata) -> tuple[str, dict[str, Any]]:
    """The template, and the values that only this kind of dataset has."""
    if isinstance(latest, RollupMetadata):
        return "rollup.html", {"latest": latest}
    era, datasets = era_of(latest.day), files.names(settings.public_root)
    return "dataset.html", {
        "latest": restated(latest, Ledger(settings)),
        "top_pages": _top_pages(settings, latest),
        "rollups": [name for kind in KINDS if (name := dataset_of(era, kind)) in datasets],
    }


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


def _top_pages(settings: Settings, latest: Metadata) -> list[dict[str, Any]]:
    """By country, the one with most views first."""
    content = files.read(published_tsv(settings, latest.day)) or b""
    if sha256(content) != latest.sha256:
        return []
    rows = tsv.decode(content, era_of(latest.day)).sort_values(
        "count", ascending=False, kind="stable"
    )
    top = dict(list(rows.groupby("country").head(_TOP_PAGES).groupby("country")))
    tier_of = {code: tier.name for tier in latest.mechanism.tiers for code in tier.countries}
    return [
        {
            "code": code,
            "name": latest.countries[code],
            "interval": latest.spread[tier_of[code]].interval_95,
            "pages": top[code].to_dict("records"),
        }
        for code in sorted(top, key=lambda code: -latest.country_totals[code])
    ]
