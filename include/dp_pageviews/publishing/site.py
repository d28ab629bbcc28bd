"""The indexes of the download area, made from what the area itself holds."""

from collections.abc import Mapping
from functools import partial
from itertools import groupby
from typing import Any

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.columns import columns_of
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.pages import render
from dp_pageviews.policy.eras import Era
from dp_pageviews.publishing import catalogue
from dp_pageviews.publishing.area import Area, counts_name, days_in
from dp_pageviews.publishing.guarantees import restated
from dp_pageviews.publishing.indexes import keep_indexes_right, update_front_page
from dp_pageviews.publishing.shelf import CHECKSUMS, History, checksum_lines
from dp_pageviews.storage.store import Entry
from dp_pageviews.storage.stored import sha256

_TOP_PAGES = 10


def update_site(
    area: Area,
    era: Era,
    fresh: Metadata,
    ledger: Ledger | None = None,
    history: History | None = None,
) -> None:
    shelf = area.shelf(era.dataset)
    indexes = partial(_indexes, area, era, fresh, ledger)
    keep_indexes_right(shelf, history or area.history(fresh.day), indexes)
    update_front_page(area)


def _indexes(
    area: Area, era: Era, fresh: Metadata, ledger: Ledger | None, listing: Mapping[str, Entry]
) -> dict[str, bytes]:
    redrawn = {name.split("/")[1] for name in listing if "/" in name and "/1." not in name}
    entries = catalogue.entries_of(area, era, fresh, ledger, days_in(listing), redrawn)
    latest = restated(area.metadata(entries[-1].day) or fresh, ledger)
    months = [
        (month, list(days))
        for month, days in groupby(reversed(entries), key=lambda entry: f"{entry.day:%Y-%m}")
    ]
    index = render(
        "dataset.html",
        era=era,
        columns=columns_of(era, by_title=era.may_lack_ids),
        latest=latest,
        top_pages=_top_pages(area, era, latest),
        months=months,
    )
    return {
        catalogue.SCHEMA: catalogue.table_schema(era),
        catalogue.DATAPACKAGE: catalogue.datapackage(era, entries),
        CHECKSUMS: checksum_lines((entry.day, entry.sha256) for entry in entries),
        "index.html": index.encode(),
    }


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
