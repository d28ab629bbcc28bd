"""Telling which rows count, and under which keys. It runs on the workers, a row at a time."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from dp_pageviews.policy.page_paths import host_of
from dp_pageviews.policy.referrers import Referrers
from dp_pageviews.privacy.events import EVENT
from dp_pageviews.privacy.visitors import UNLISTED, Views
from dp_pageviews.sources.site.agents import device_of, is_browser
from dp_pageviews.sources.site.columns import country_number, for_each_distinct, for_each_target
from dp_pageviews.sources.site.page_list import Addresses, PageList

NO_TIME = "without a time that can be read"
NO_ID = "without a visitor's id"
NO_PAGE = "without a page"
OTHER_HOST = "for another host"
NOT_LISTED = "for a page that is not listed"
BOT = "from a bot"
NO_COUNTRY = "without a known country"
_ENOUGH_VISITORS = 10
"""One visitor who reloads a page all day must not stop a release."""

_FAULTS_OF_PAGES = {NO_PAGE: -1, OTHER_HOST: -2}
_BOT = -1
_CACHED = 1 << 17


@dataclass
class Tally:
    """Each row is a view, or is dropped for the first reason that applies to it.

    The view of an unlisted page is among the dropped rows, although it makes a visitor.
    """

    dropped: Counter[str] = field(default_factory=Counter)
    views: int = 0
    views_without_country: int = 0
    visitors: int = 0
    visitors_of_listed: int = 0
    witnesses: dict[str, set[int]] = field(default_factory=dict)
    """For each reason, the hashes of a few visitors to whom it applies."""

    def add(self, other: "Tally") -> None:
        self.dropped.update(other.dropped)
        self.views += other.views
        self.views_without_country += other.views_without_country
        self.visitors += other.visitors
        self.visitors_of_listed += other.visitors_of_listed
        for reason, hashes in other.witnesses.items():
            self.witness(reason, hashes)

    def witness(self, reason: str, hashes: Iterable[int]) -> None:
        known = self.witnesses.setdefault(reason, set())
        if len(known) < _ENOUGH_VISITORS:
            known.update(islice(hashes, _ENOUGH_VISITORS))

    def is_common(self, reason: str) -> bool:
        return len(self.witnesses.get(reason, ())) >= _ENOUGH_VISITORS


class Matcher:
    def __init__(self, pages: PageList, hosts: tuple[str, ...], referrers: Referrers) -> None:
        self._referrer_of = lru_cache(_CACHED)(
            lambda text: referrers.number_of(text.decode(errors="replace"))
        )
        self._pages = pages
        self._hosts = {*hosts, ""}
        self._cached_page_of = lru_cache(_CACHED)(self._page_of)
        self.tally = Tally()

    def views_in(self, rows: pa.Table) -> Views:
        """`rows` have the columns of `hashed_views`."""
        views = np.zeros(len(rows), EVENT)
        views["hash_1"] = rows["hash_1"].to_numpy()
        views["hash_2"] = rows["hash_2"].to_numpy()
        views["time"] = rows["time"].fill_null(0).to_numpy()
        views["page"] = for_each_target(
            rows["page"], self._cached_page_of, with_queries=self._pages.has_queries
        )
        if "country" in rows.column_names:
            views["country"] = for_each_distinct(rows["country"], country_number, "i2")
        if "referrer" in rows.column_names:
            views["referrer"] = for_each_target(
                rows["referrer"], self._referrer_of, with_queries=False
            )

        faults: dict[str, Any] = {
            NO_TIME: rows["time"].is_null().to_numpy(),
            NO_ID: ~rows["has_id"].to_numpy(),
        }
        if "agent" in rows.column_names:
            views["device"] = for_each_distinct(rows["agent"], _device_unless_bot, "i1")
            faults[BOT] = views["device"] == _BOT
        for reason, mark in _FAULTS_OF_PAGES.items():
            faults[reason] = views["page"] == mark
        is_view = np.ones(len(rows), bool)
        for reason, has_fault in faults.items():
            hashes = views["hash_1"][is_view & has_fault]
            self.tally.dropped[reason] += len(hashes)
            self.tally.witness(reason, map(int, np.unique(hashes)))
            is_view &= ~has_fault
        views = views.compress(is_view)
        is_listed = views["page"] != UNLISTED
        self.tally.views += int(np.sum(is_listed))
        self.tally.dropped[NOT_LISTED] += int(np.sum(~is_listed))
        if "country" in rows.column_names:
            hashes = views["hash_1"][is_listed & (views["country"] == 0)]
            self.tally.views_without_country += len(hashes)
            self.tally.witness(NO_COUNTRY, map(int, np.unique(hashes)))
        return np.asarray(views)

    def _page_of(self, target: bytes) -> int:
        text = target.decode(errors="replace")
        if not text:
            return _FAULTS_OF_PAGES[NO_PAGE]
        if (
            isinstance(self._pages, Addresses)
            and host_of(text).removesuffix(".") not in self._hosts
        ):
            return _FAULTS_OF_PAGES[OTHER_HOST]
        position = self._pages.position_of(text)
        return UNLISTED if position is None else position


@lru_cache(_CACHED)
def _device_unless_bot(agent: bytes) -> int:
    text = agent.decode(errors="replace")
    return _BOT if text and not is_browser(text) else device_of(text)
