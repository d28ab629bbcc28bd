"""The daily catalogue as 0.1 offered it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import partial

from dp_pageviews.dataset.columns import columns_of
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.policy.eras import Era
from dp_pageviews.publishing import catalogue, shelf
from dp_pageviews.publishing.area import Area
from dp_pageviews.settings import PublishingSettings


def checksum_list(lines: Iterable[tuple[date, str]]) -> bytes:
    return shelf.checksum_lines(lines)


def entries_of(area: Area, era: Era, fresh: Metadata) -> list[catalogue.Entry]:
    from dp_pageviews.publishing.site import entry_of, look_up_day

    own = area.shelf(era.dataset)
    found = catalogue.entries_in(
        own, own.listing(), entry_of(area, fresh), partial(look_up_day, area)
    )
    return [replace(entry, day=date.fromisoformat(str(entry.day))) for entry in found]


def datapackage(era: Era, entries: Sequence[catalogue.Entry]) -> bytes:
    title = f"Differentially private pageviews by page and country, {era.span}"
    return catalogue.package(era.dataset, title, entries, PublishingSettings())


def table_schema(era: Era) -> bytes:
    return catalogue.schema_of(columns_of(era), may_lack_ids=era.may_lack_ids)
