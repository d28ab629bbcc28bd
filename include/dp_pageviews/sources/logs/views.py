"""Picking the views out of log lines. They are held in memory alone, until they are flagged."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.policy.page_paths import host_of, parts_of
from dp_pageviews.privacy.visitors import VIEW, Address, Views, agent_key, network_of
from dp_pageviews.settings import SiteSettings
from dp_pageviews.sources.logs.addresses import parse_address
from dp_pageviews.sources.logs.formats import unescaped
from dp_pageviews.sources.logs.log_files import DAY, day_numbered
from dp_pageviews.sources.logs.networks import PRIVATE
from dp_pageviews.sources.site.agents import is_browser
from dp_pageviews.sources.site.columns import COUNTRY_NUMBERS, for_each_distinct, for_each_target
from dp_pageviews.sources.site.page_list import PageList

_SUCCESSFUL = pa.array([form % n for n in (*range(200, 300), 304) for form in (b"%d", b"%d.0")])
_FLAG = re.compile(rb"^1$|(^|;) ?include_pv=1($|;)")
_PREFETCH_QUERY = "[?&](__WB_REVISION__|_rsc)="  # From Workbox, and from Next.js.
_PREFETCH_HEADER = "(?i)prefetch|prerender|preview|^1$"
_PAGE_LIKE = re.compile(r"/[^/.]*$|\.(html?|php|aspx?|jsp)$")
_UNLISTED_PAGE = -1
_NO_PAGE = -2
_GROUPS = 64  # Of visitors. Each is sorted by itself, which bounds time and memory.
_CACHED = 1 << 17
_ENOUGH_VISITORS = 100  # To tell readers from one scanner.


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
        self._is_browser = lru_cache(_CACHED)(lambda agent: is_browser(_text(agent)))
        self._hosts = pages.own_hosts(site)
        self._lines: dict[date, Counter[str]] = defaultdict(Counter)
        self._visitors_of_unlisted: dict[date, set[bytes]] = defaultdict(set)

    def lines_of(self, day: date) -> Counter[str]:
        """How many of the day's requests for pages were `views`, `bots` and so on."""
        return self._lines[day]

    @property
    def lines(self) -> Counter[str]:
        """The counts of lines, for all days together."""
        return sum(self._lines.values(), Counter())

    def add(self, lines: pa.Table) -> None:
        requests = self._successful_requests(lines)
        days = requests["time"].to_numpy() // DAY
        is_listed = requests["page"].to_numpy() >= 0
        is_by_browser = for_each_distinct(requests["agent"], self._is_browser, "?")
        is_by_reader = is_by_browser & ~_is_prefetch(requests)
        has_no_agent = pc.is_in(requests["agent"], pa.array([b"", b"-"])).to_numpy()
        hosts = _hosts_of(requests)
        has_no_host = hosts == ""
        is_ours = np.isin(hosts, np.array(self._hosts, object))
        if not self._site.hosts:  # A log that names no host is taken to be the site's own.
            is_ours |= has_no_host
        is_unlisted = is_ours & ~is_listed & is_by_reader
        self._count(
            days,
            own_host=is_ours,
            other_host=is_listed & is_by_reader & ~is_ours & ~has_no_host,
            without_host=is_listed & is_by_reader & ~is_ours & has_no_host,
            bots=is_ours & is_listed & ~is_by_browser,
            without_agent=is_ours & is_listed & has_no_agent,
            prefetched=is_ours & is_listed & is_by_browser & ~is_by_reader,
            unlisted=is_unlisted,
        )
        self._count_visitors_of_unlisted(requests.filter(is_unlisted), days[is_unlisted])
        self._add_readers(requests.filter(is_ours & is_listed & is_by_reader))

    def take(self, day: date) -> list[Views]:
        """Hands over the day's views, in groups. All views of a visitor are in the same group."""
        groups = self._views.pop(day, {})
        return [np.concatenate(groups.pop(number)) for number in list(groups)]

    def _add_readers(self, requests: pa.Table) -> None:
        client = for_each_distinct(requests["address"], self._client, "u8,i2,?,?")
        views = np.empty(len(requests), VIEW)
        views["network"] = client["f0"]
        views["country"] = client["f1"]
        has_address = client["f2"]
        is_ignored = client["f3"]
        views["agent"] = for_each_distinct(requests["agent"], _agent_key, "u8")
        views["page"] = requests["page"].to_numpy()
        days, views["time"] = np.divmod(requests["time"].to_numpy(), DAY)
        views["has_flag"] = self._site.flag_header is not None and for_each_distinct(
            requests["flag"], lambda flag: bool(_FLAG.search(flag)), "?"
        )
        if self._site.country_header:
            logged = for_each_distinct(requests["country"], _country_number, "i2")
            views["country"] = np.where(logged > 0, logged, views["country"])
        is_view = has_address & ~is_ignored
        self._keep(views[is_view], days[is_view])
        self._count(
            days,
            views=is_view,
            ignored=is_ignored,
            without_address=~has_address,
            without_zone=~requests["has_zone"].to_numpy(),
            forwarded=is_view & self._are_forwarded(requests),
        )

    def _count(self, days: Any, **kinds: Any) -> None:
        for kind, is_of_kind in kinds.items():
            numbers, counts = np.unique(days[is_of_kind], return_counts=True)
            for number, count in zip(numbers.tolist(), counts.tolist(), strict=True):
                self._lines[day_numbered(number)][kind] += count

    def _count_visitors_of_unlisted(self, requests: pa.Table, days: Any) -> None:
        visitors = pc.binary_join_element_wise(requests["address"], requests["agent"], b" ")
        for number in np.unique(days).tolist():
            day = day_numbered(number)
            seen = self._visitors_of_unlisted[day]
            if len(seen) < _ENOUGH_VISITORS:
                found = pc.unique(visitors.filter(days == number))
                seen.update(found[:_ENOUGH_VISITORS].to_pylist())
            self._lines[day]["visitors_of_unlisted"] = len(seen)

    def _successful_requests(self, lines: pa.Table) -> pa.Table:
        """The GET requests of pages, listed or not, with each `page`'s place in the list."""
        is_get = pc.equal(lines["method"], b"GET")
        lines = lines.filter(pc.and_(is_get, pc.is_in(lines["status"], _SUCCESSFUL)))
        page = for_each_target(lines["target"], self._page_of, with_queries=self._pages.has_queries)
        return lines.append_column("page", [page]).filter(page != _NO_PAGE)

    def _page_of(self, target: bytes) -> int:
        position = self._pages.position_of(_text(target))
        if position is not None:
            return position
        path, _ = parts_of(_text(target))
        return _UNLISTED_PAGE if _PAGE_LIKE.search(path) else _NO_PAGE

    def _are_forwarded(self, requests: pa.Table) -> Any:
        """Whether a proxy made each for another address than the one that we count."""
        if self._site.address_header or "forwarded" not in requests.column_names:
            return False
        named = requests["forwarded"]
        pairs = pc.binary_join_element_wise(requests["address"], named, b" ")
        names_nothing = pc.is_in(named, pa.array([b"", b"-"]))
        return for_each_distinct(pc.if_else(names_nothing, b"", pairs), self._is_forwarded, "?")

    def _is_forwarded(self, pair: bytes) -> bool:
        logged, _, forwarded = _text(pair).partition(" ")
        address = parse_address(logged)
        if address is None or any(address in network for network in self._site.reader_networks):
            return False
        texts = [text for text in forwarded.split(",") if not _is_upstream(text.strip())]
        named = set(map(parse_address, texts)) - {None}
        return bool(named) and address not in named

    def _look_up_client(self, text: bytes) -> tuple[int, int, bool, bool]:
        """Its network and its country, whether it has an address, and whether it is ignored."""
        address = parse_address(text.decode("latin-1"), self._site.trusted_proxies)
        if address is None:
            return 0, 0, False, False
        country = COUNTRY_NUMBERS.get(self._country_of(address), 0)
        is_ignored = any(address in network for network in self._site.ignored_networks)
        return network_of(address), country, True, is_ignored

    def _keep(self, views: Views, days: Any) -> None:
        group = (views["network"] + views["agent"]) % np.uint64(1_000_003) % np.uint64(_GROUPS)
        places = days * _GROUPS + group.astype(np.int64)
        order = np.argsort(places)
        found, starts = np.unique(places[order], return_index=True)
        for place, rows in zip(found.tolist(), np.split(order, starts[1:]), strict=False):
            day = day_numbered(place // _GROUPS)
            if self._is_wanted(day):
                self._views[day][place % _GROUPS].append(views[rows])


def _text(field: bytes) -> str:
    return unescaped(field).decode(errors="replace")


def _hosts_of(requests: pa.Table) -> Any:
    """Returns each line's host, which is empty if it names none.

    A load balancer logs the host as part of the target.
    """
    origins = pc.replace_substring_regex(requests["target"], "^(https?://[^/?]*)?.*", r"\1")
    hosts = for_each_distinct(origins, lambda origin: host_of(_text(origin)), "O")
    if "host" not in requests.column_names:
        return hosts
    logged = for_each_distinct(requests["host"], _host_name, "O")
    return np.where(logged != "", logged, hosts)


def _host_name(host: bytes) -> str:
    return "" if host == b"-" else host_of(f"http://{_text(host)}").removesuffix(".")


def _is_prefetch(requests: pa.Table) -> Any:
    """A browser fetched it in case the reader wants it."""
    found = pc.match_substring_regex(requests["target"], _PREFETCH_QUERY)
    for name in requests.column_names:
        if name.startswith("purpose"):
            found = pc.or_(found, pc.match_substring_regex(requests[name], _PREFETCH_HEADER))
    return found.to_numpy()


def _is_upstream(text: str) -> bool:
    """nginx-proxy ends each line with the server behind it, such as 172.18.0.7:5000."""
    address = parse_address(text)
    is_private = address is not None and any(address in network for network in PRIVATE)
    return is_private and text.count(":") == 1


def _agent_key(agent: bytes) -> int:
    return agent_key(unescaped(agent))


def _country_number(code: bytes) -> int:
    return COUNTRY_NUMBERS.get(_text(code).upper(), 0)
