"""Picking the views out of log lines. They are held in memory alone, until they are flagged."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from crawleruseragents import is_crawler

from dp_pageviews.inputs.site.log_files import DAY
from dp_pageviews.inputs.site.log_formats import unescaped
from dp_pageviews.inputs.site.page_list import PageList
from dp_pageviews.policy.countries import country_names
from dp_pageviews.policy.keys import UNKNOWN_COUNTRY
from dp_pageviews.privacy.visitors import VIEW, Address, Views, agent_key, network_of
from dp_pageviews.settings import SiteSettings
from dp_pageviews.sources.site.addresses import parse_address

COUNTRIES = [UNKNOWN_COUNTRY, *country_names()]
_COUNTRY_NUMBERS = {code: number for number, code in enumerate(COUNTRIES)}
_SUCCESSFUL = pa.array([form % n for n in (*range(200, 300), 304) for form in (b"%d", b"%d.0")])
_FLAG = re.compile(rb"^1$|(^|;) ?include_pv=1($|;)")
_BROWSER = re.compile(rb"Mozilla/|Opera/|Lynx/|E?Links|w3m/|Dillo/|NetSurf/")
_LONGEST_AGENT = 1000
_GROUPS = 64  # Of visitors. Each is sorted by itself, which bounds time and memory.
_CACHED = 1 << 17


class ViewCollector:
    def __init__(
        self,
        site: SiteSettings,
        pages: PageList,
        country_of: Callable[[Address], str],
        only_day: date | None = None,
    ) -> None:
        self._site = site
        self._pages = pages
        self._country_of = country_of
        self._only_day = only_day
        self._views: dict[date, dict[int, list[Views]]] = defaultdict(lambda: defaultdict(list))
        self._client = lru_cache(_CACHED)(self._look_up_client)
        self._is_browser = lru_cache(_CACHED)(_is_browser)
        self.lines: Counter[str] = Counter()
        """How many were `views`, `bots`, `other` and `without_address`."""

    @property
    def days(self) -> list[date]:
        return sorted(self._views)

    def add(self, lines: pa.Table) -> None:
        requests = self._requests_for_pages(lines)
        browsers = requests.filter(_for_each_distinct(requests["agent"], self._is_browser, "?"))
        client = _for_each_distinct(browsers["address"], self._client, "u8,i2,?")

        views = np.empty(len(browsers), VIEW)
        views["network"], views["country"], has_address = (client[f"f{n}"] for n in range(3))
        views["agent"] = _for_each_distinct(browsers["agent"], _agent_key, "u8")
        views["page"] = browsers["page"].to_numpy()
        days, views["time"] = np.divmod(browsers["time"].to_numpy(), DAY)
        views["has_flag"] = self._site.flag_header is not None and _for_each_distinct(
            browsers["flag"], lambda flag: bool(_FLAG.search(flag)), "?"
        )
        if self._site.country_header:
            logged = _for_each_distinct(browsers["country"], _country_number, "i2")
            views["country"] = np.where(logged > 0, logged, views["country"])
        self._keep(views[has_address], days[has_address])
        self.lines.update(
            views=int(has_address.sum()),
            bots=len(requests) - len(browsers),
            other=len(lines) - len(requests),
            without_address=int((~has_address).sum()),
        )

    def take(self, day: date) -> Iterator[Views]:
        """In groups. All views of a visitor are in the same group."""
        groups = self._views.pop(day)
        while groups:
            yield np.concatenate(groups.popitem()[1])

    def _requests_for_pages(self, lines: pa.Table) -> pa.Table:
        """The successful GET requests of listed pages, with each `page`'s place in the list."""
        is_get = pc.equal(lines["method"], b"GET")
        lines = lines.filter(pc.and_(is_get, pc.is_in(lines["status"], _SUCCESSFUL)))
        if self._site.hosts and "host" in lines.column_names:
            lines = lines.filter(_for_each_distinct(lines["host"], self._is_our_host, "?"))
        targets = lines["target"]
        if not self._pages.has_queries:
            targets = pc.list_element(pc.split_pattern(targets, "?", max_splits=1), 0)
        page = _for_each_distinct(targets, self._page_of, "i4")
        return lines.append_column("page", [page]).filter(page >= 0)

    def _page_of(self, target: bytes) -> int:
        position = self._pages.position_of(_text(target))
        return -1 if position is None else position

    def _is_our_host(self, host: bytes) -> bool:
        return not host or _text(host).partition(":")[0].lower() in self._site.hosts

    def _look_up_client(self, text: bytes) -> tuple[int, int, bool]:
        if (address := parse_address(text.decode("latin-1"))) is None:
            return 0, 0, False
        return network_of(address), _COUNTRY_NUMBERS.get(self._country_of(address), 0), True

    def _keep(self, views: Views, days: Any) -> None:
        group = (views["network"] + views["agent"]) % np.uint64(1_000_003) % np.uint64(_GROUPS)
        places = days * _GROUPS + group.astype(np.int64)
        order = np.argsort(places)
        found, starts = np.unique(places[order], return_index=True)
        for place, rows in zip(found.tolist(), np.split(order, starts[1:]), strict=False):
            day = date(1970, 1, 1) + timedelta(days=place // _GROUPS)
            if self._only_day in (None, day):
                self._views[day][place % _GROUPS].append(views[rows])


def _for_each_distinct(
    column: pa.ChunkedArray, function: Callable[[bytes], Any], dtype: str
) -> Any:
    """A result for each row, from one call for each distinct value."""
    encoded = column.combine_chunks().dictionary_encode()
    results = np.array([function(value) for value in encoded.dictionary.to_pylist()], dtype)
    return results[encoded.indices.to_numpy()]


def _text(field: bytes) -> str:
    return unescaped(field).decode(errors="replace")


def _is_browser(agent: bytes) -> bool:
    looks_like_one = len(agent) <= _LONGEST_AGENT and _BROWSER.match(agent)
    return bool(looks_like_one) and not is_crawler(_text(agent))


def _agent_key(agent: bytes) -> int:
    return agent_key(unescaped(agent))


def _country_number(code: bytes) -> int:
    return _COUNTRY_NUMBERS.get(_text(code).upper(), 0)
