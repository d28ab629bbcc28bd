"""Keeping the indexes right while others publish, with no lock.

A publisher makes the indexes from a listing, writes them, and lists again. If anything has changed
it starts over. So whoever writes last has seen every file that was there when it had written.
"""

from collections.abc import Callable, Mapping
from typing import TypeVar

from dp_pageviews.errors import PipelineError
from dp_pageviews.pages import render
from dp_pageviews.policy.eras import ERAS
from dp_pageviews.publishing.area import Area
from dp_pageviews.publishing.shelf import History, Shelf
from dp_pageviews.storage import files
from dp_pageviews.storage.store import Entry

T = TypeVar("T")
Indexes = Callable[[Mapping[str, Entry]], Mapping[str, bytes]]

_ROUNDS = 50


def keep_indexes_right(shelf: Shelf, history: History, indexes: Indexes) -> None:
    def write(listing: Mapping[str, Entry]) -> None:
        shelf.mend_history(history, listing)
        for name, content in indexes(listing).items():
            shelf.update(name, content)

    _until_steady(shelf.listing, write)


def update_front_page(area: Area) -> None:
    def datasets() -> list[tuple[str, str]]:
        names = files.names(area.root)
        return [(era.dataset, era.span) for era in ERAS if era.dataset in names]

    _until_steady(
        datasets,
        lambda found: area.update("index.html", render("datasets.html", datasets=found).encode()),
    )


def _until_steady(look: Callable[[], T], write: Callable[[T], None]) -> None:
    seen = look()
    for _ in range(_ROUNDS):
        write(seen)
        if seen == (seen := look()):
            return
    raise PipelineError(
        "The download area keeps changing, so its indexes may be behind. Try again."
    )
