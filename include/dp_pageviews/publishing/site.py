"""A daily dataset's indexes, made from what the area itself holds."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from functools import partial
from typing import Any

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.columns import columns_of
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.eras import Era
from dp_pageviews.policy.periods import KINDS, dataset_of
from dp_pageviews.publishing.area import Area, counts_name
from dp_pageviews.publishing.catalogue import Entry, minute_of
from dp_pageviews.publishing.guarantees import restated
from dp_pageviews.publishing.indexes import Dataset, update_indexes
from dp_pageviews.publishing.shelf import History
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256

_TOP_PAGES = 10


def update_site(
    area: Area,
    era: Era,
    fresh: Metadata,
    history: History | None = None,
    published_at: datetime | None = None,
) -> None:
    def page(entries: Sequence[Entry]) -> tuple[str, dict[str, Any]]:
        last = area.metadata(date.fromisoformat(str(entries[-1].day)))
        latest = restated(last or fresh, Ledger(area.settings))
        rollups = [
            dataset_of(era, kind)
            for kind in KINDS
            if dataset_of(era, kind) in files.names(area.root)
        ]
        values = {"latest": latest, "top_pages": _top_pages(area, era, latest), "rollups": rollups}
        return "dataset.html", values

    columns = columns_of(era, by_title=era.may_lack_ids)
    dataset = Dataset(era.dataset, era, columns, page, partial(look_up_day, area))
    entry = replace(
        entry_of(area, fresh), published=minute_of(published_at) if published_at else ""
    )
    update_indexes(area, dataset, entry, history or area.history(fresh.day))


def look_up_day(area: Area, name: str) -> Entry | None:
    metadata = area.metadata(date.fromisoformat(name))
    return entry_of(area, metadata) if metadata else None


def entry_of(area: Area, metadata: Metadata) -> Entry:
    threshold = "adaptive" if metadata.adaptive_thresholds else metadata.threshold
    notes = [f"{metadata.budget}, ±{metadata.interval_95}, threshold {threshold}"]
    if metadata.from_hourly_table:
        notes.append("made from the hourly table with the historical mechanism")
    if metadata.draw > 1:
        true = restated(metadata, Ledger(area.settings))
        totals = " and, apart, ".join(f"{g.budget} for {g.protects}" for g in true.guarantees)
        notes.append(f"draw {metadata.draw}, in all {totals}")
        if true.total_budget != metadata.total_budget:
            notes.append("this corrects total_budget in its JSON")
    if metadata.keyed_on == "page_title":
        notes.append("pages go by title, and ids may be empty")
    if metadata.synthetic:
        notes.append("synthetic")
    return Entry(metadata.day, metadata.sha256, metadata.bytes, metadata.rows, "; ".join(notes))


def _top_pages(area: Area, era: Era, latest: Metadata) -> list[dict[str, Any]]:
    """By country, the one with most views first."""
    content = area.read(counts_name(latest.day)) or b""
    if sha256(content) != latest.sha256:
        return []
    rows = tsv.decode(content, era).sort_values("count", ascending=False, kind="stable")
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
