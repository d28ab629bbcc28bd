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

from dp_pageviews.inputs.site.log_files import DAY
from dp_pageviews.inputs.site.log_formats import unescaped
from dp_pageviews.inputs.site.page_list import PageList
from dp_pageviews.policy.countries import country_names
from dp_pageviews.policy.keys import UNKNOWN_COUNTRY
from dp_pageviews.policy.page_paths import host_of, parts_of
from dp_pageviews.privacy.visitors import VIEW, Address, Views, agent_key, network_of
from dp_pageviews.settings import SiteSettings
from dp_pageviews.sources.site.addresses import parse_address
from dp_pageviews.sources.site.agents import is_browser

COUNTRIES = [UNKNOWN_COUNTRY, *country_names()]
_COUNTRY_NUMBERS = {code: number for number, code in enumerate(COUNTRIES)}
_SUCCESSFUL = pa.array([form % n for n in (*range(200, 300), 304) for form in (b"%d", b"%d.0")])
_FLAG = re.compile(rb"^1$|(^|;) ?include_pv=1($|;)")
_PREFETCH_QUERY = "[?&](__WB_REVISION__|_rsc)="  # From Workbox, and from Next.js.
_PREFETCH_HEADER = "(?i)prefetch|prerender|preview|^1$"
_PAGE_LIKE = re.compile(r"/[^/.]*$|\.(html?|php|aspx?|jsp)$")
_UNLISTED_PAGE, _NO_PAGE = -1, -2
_SAMPLE = 500  # Of each block's views, for a warning.
_GROUPS = 64  # Of visitors. Each is sorted by itself, which bounds time and memory.
_CACHED = 1 << 17


class ViewCollector:
    def __init__(
        self,
        site: SiteSettings,
        pages: PageList,
        country_of: Callable[[Address], str],
        is_wanted: Callable[[date], bool],
    ) -> None:
        self._site = site
        self._pages = pages
        self._country_of = country_of
        self._is_wanted = is_wanted
        self._views: dict[date, dict[int, list[Views]]] = defaultdict(lambda: defaultdict(list))
        self._client = lru_cache(_CACHED)(self._look_up_client)
        self._is_browser = lru_cache(_CACHED)(is_browser)
        self.lines: Counter[str] = Counter()
        """How many were `views`, `bots`, `other`, `prefetched`, `ignored` and `without_address`."""
        self.signs: Counter[str] = Counter()
        """How often each sign of a wrong setting was seen."""

    @property
    def days(self) -> list[date]:
        return sorted(self._views)

    def add(self, lines: pa.Table) -> None:
        requests = self._successful_requests(lines)
        page = requests["page"].to_numpy()
        is_by_browser = _for_each_distinct(requests["agent"], self._is_browser, "?")
        is_wanted = is_by_browser & ~_is_prefetch(requests)
        is_listed = page >= 0
        browsers = requests.filter(is_listed & is_wanted)
        client = _for_each_distinct(browsers["address"], self._client, "u8,i2,?,?")

        views = np.empty(len(browsers), VIEW)
        views["network"], views["country"] = client["f0"], client["f1"]
        has_address, is_ignored = client["f2"], client["f3"]
        views["agent"] = _for_each_distinct(browsers["agent"], _agent_key, "u8")
        views["page"] = browsers["page"].to_numpy()
        days, views["time"] = np.divmod(browsers["time"].to_numpy(), DAY)
        views["has_flag"] = self._site.flag_header is not None and _for_each_distinct(
            browsers["flag"], lambda flag: bool(_FLAG.search(flag)), "?"
        )
        if self._site.country_header:
            logged = _for_each_distinct(browsers["country"], _country_number, "i2")
            views["country"] = np.where(logged > 0, logged, views["country"])
        is_view = has_address & ~is_ignored
        self._keep(views[is_view], days[is_view])
        self.lines.update(
            views=int(is_view.sum()),
            bots=int((is_listed & ~is_by_browser).sum()),
            prefetched=int((is_listed & is_by_browser & ~is_wanted).sum()),
            ignored=int(is_ignored.sum()),
            other=len(lines) - int(is_listed.sum()),
            without_address=int((~has_address).sum()),
        )
        has_no_agent = pc.is_in(requests["agent"], pa.array([b"", b"-"])).to_numpy()
        sample = browsers.slice(0, _SAMPLE)
        self.signs.update(
            unlisted=int((~is_listed & is_wanted).sum()),
            without_agent=int((is_listed & has_no_agent).sum()),
            without_country=int((views["country"][is_view] == 0).sum()),
            without_zone=int((~browsers["has_zone"].to_numpy()).sum()),
            forwarded=_number_forwarded(sample),
            sampled=len(sample),
        )

    def take(self, day: date) -> Iterator[Views]:
        """In groups. All views of a visitor are in the same group."""
        groups = self._views.pop(day)
        while groups:
            yield np.concatenate(groups.popitem()[1])

    def _successful_requests(self, lines: pa.Table) -> pa.Table:
        """The GET requests of pages, listed or not, with each `page`'s place in the list."""
        is_get = pc.equal(lines["method"], b"GET")
        lines = lines.filter(pc.and_(is_get, pc.is_in(lines["status"], _SUCCESSFUL)))
        if self._site.hosts:
            lines = self._for_our_hosts(lines)
        targets = lines["target"]
        if not self._pages.has_queries:
            targets = pc.list_element(pc.split_pattern(targets, "?", max_splits=1), 0)
        page = _for_each_distinct(targets, self._page_of, "i4")
        return lines.append_column("page", [page]).filter(page != _NO_PAGE)

    def _page_of(self, target: bytes) -> int:
        position = self._pages.position_of(_text(target))
        if position is not None:
            return position
        path, _ = parts_of(_text(target))
        return _UNLISTED_PAGE if _PAGE_LIKE.search(path) else _NO_PAGE

    def _for_our_hosts(self, lines: pa.Table) -> pa.Table:
        """A load balancer logs the host as part of the target."""
        origins = pc.replace_substring_regex(lines["target"], "^(https?://[^/?]*)?.*", r"\1")
        hosts = _for_each_distinct(origins, lambda origin: host_of(_text(origin)), "O")
        if "host" in lines.column_names:
            logged = _for_each_distinct(lines["host"], _host_name, "O")
            hosts = np.where(logged != "", logged, hosts)
        self.signs.update(without_host=int((hosts == "").sum()))
        return lines.filter(np.isin(hosts, np.array(["", *self._site.hosts], object)))

    def _look_up_client(self, text: bytes) -> tuple[int, int, bool, bool]:
        """Its network and its country, whether it has an address, and whether it is ignored."""
        address = parse_address(text.decode("latin-1"), self._site.trusted_proxies)
        if address is None:
            return 0, 0, False, False
        country = _COUNTRY_NUMBERS.get(self._country_of(address), 0)
        is_ignored = any(address in network for network in self._site.ignored_networks)
        return network_of(address), country, True, is_ignored

    def _keep(self, views: Views, days: Any) -> None:
        group = (views["network"] + views["agent"]) % np.uint64(1_000_003) % np.uint64(_GROUPS)
        places = days * _GROUPS + group.astype(np.int64)
        order = np.argsort(places)
        found, starts = np.unique(places[order], return_index=True)
        for place, rows in zip(found.tolist(), np.split(order, starts[1:]), strict=False):
            day = date(1970, 1, 1) + timedelta(days=place // _GROUPS)
            if self._is_wanted(day):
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


def _host_name(host: bytes) -> str:
    return "" if host == b"-" else host_of(f"http://{_text(host)}").removesuffix(".")


def _is_prefetch(requests: pa.Table) -> Any:
    """A browser fetched it in case the reader wants it."""
    found = pc.match_substring_regex(requests["target"], _PREFETCH_QUERY)
    for name in requests.column_names:
        if name.startswith("purpose"):
            found = pc.or_(found, pc.match_substring_regex(requests[name], _PREFETCH_HEADER))
    return found.to_numpy()


def _number_forwarded(requests: pa.Table) -> int:
    """Of the requests that a proxy made for another address."""
    if "forwarded" not in requests.column_names:
        return 0
    count = 0
    for row in requests.select(["address", "forwarded"]).to_pylist():
        named = {parse_address(text) for text in _text(row["forwarded"]).split(",")} - {None}
        if named and parse_address(_text(row["address"])) not in named:
            count += 1
    return count


def _agent_key(agent: bytes) -> int:
    return agent_key(unescaped(agent))


def _country_number(code: bytes) -> int:
    return _COUNTRY_NUMBERS.get(_text(code).upper(), 0)
