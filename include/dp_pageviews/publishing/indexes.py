"""Keeping the indexes right while others publish, with no lock.

A publisher makes the indexes from a listing, writes them, and lists again. If anything has changed
it starts over. So whoever writes last has seen every file that was there when it had written.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any, TypeVar

from dp_pageviews.dataset.columns import Column
from dp_pageviews.errors import PipelineError
from dp_pageviews.pages import render
from dp_pageviews.policy.eras import ERAS, Era
from dp_pageviews.policy.periods import KINDS, dataset_of
from dp_pageviews.publishing import catalogue
from dp_pageviews.publishing.area import Area
from dp_pageviews.publishing.catalogue import Entry, Listing
from dp_pageviews.publishing.shelf import CHECKSUMS, History, checksum_lines
from dp_pageviews.storage import files

T = TypeVar("T")

_ROUNDS = 50


@dataclass(frozen=True)
class Dataset:
    name: str
    era: Era
    columns: Sequence[Column]
    page: Callable[[Sequence[Entry]], tuple[str, dict[str, Any]]]
    """The index's template and its values, from the entries."""
    look_up: Callable[[str], Entry | None]


def update_indexes(area: Area, dataset: Dataset, fresh: Entry, history: History) -> None:
    shelf, terms, era = area.shelf(dataset.name), area.settings.publishing, dataset.era
    title = f"Differentially private pageviews by page and country, {era.span}"

    def write(listing: Listing) -> None:
        shelf.mend_history(history, listing)
        for name in listing:  # Deleting a TSV withdraws its counts.
            tsv = name.replace(".parquet", ".tsv")
            if tsv not in listing and not files.exists(shelf.folder / tsv):
                files.delete(shelf.folder / name)
        entries = catalogue.entries_in(shelf, listing, fresh, dataset.look_up)
        template, values = dataset.page(entries)
        by_month = groupby(
            reversed(entries), key=lambda e: str(e.day)[: 7 if dataset.name == era.dataset else 4]
        )
        index = render(
            template,
            dataset=dataset.name,
            era=era,
            columns=dataset.columns,
            groups=[(heading, list(own)) for heading, own in by_month],
            listing=listing,
            terms=terms,
            **values,
        )
        shelf.update(
            catalogue.SCHEMA, catalogue.schema_of(dataset.columns, may_lack_ids=era.may_lack_ids)
        )
        shelf.update(catalogue.DATAPACKAGE, catalogue.package(dataset.name, title, entries, terms))
        shelf.update(CHECKSUMS, checksum_lines((entry.day, entry.sha256) for entry in entries))
        shelf.update("index.html", index.encode())

    def write_front_page(datasets: list[tuple[str, str]]) -> None:
        area.update("index.html", render("datasets.html", datasets=datasets, terms=terms).encode())

    _until_steady(shelf.listing, write)
    _until_steady(partial(_datasets_in, area), write_front_page)


def _datasets_in(area: Area) -> list[tuple[str, str]]:
    names = files.names(area.root)
    spans = {
        name: era.span
        for era in ERAS
        for name in (era.dataset, *(dataset_of(era, kind) for kind in KINDS))
    }
    return [(name, span) for name, span in spans.items() if name in names]


def _until_steady(look: Callable[[], T], write: Callable[[T], None]) -> None:
    seen = look()
    for _ in range(_ROUNDS):
        write(seen)
        if seen == (seen := look()):
            return
    raise PipelineError(
        "The download area keeps changing, so its indexes may be behind. Try again."
    )
