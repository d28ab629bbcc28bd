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

from dp_pageviews.policy.page_paths import host_of, parts_of, without_tracking
from dp_pageviews.policy.referrers import Referrers
from dp_pageviews.privacy.visitors import UNLISTED, VIEW, Address, Views, agent_key, network_of
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.logs.addresses import parse_address
from dp_pageviews.sources.logs.formats import unescaped
from dp_pageviews.sources.logs.networks import PRIVATE
from dp_pageviews.sources.logs.own_lines import AS_REFERRER, OPENED, PREFETCHED, ROBOTS_TXT, settle
from dp_pageviews.sources.logs.spans import DAY, day_numbered
from dp_pageviews.sources.site.agents import device_of, is_browser
from dp_pageviews.sources.site.columns import (
    COUNTRY_NUMBERS,
    country_number,
    for_each_distinct,
    for_each_target,
)
from dp_pageviews.sources.site.page_list import PageList

_SUCCESSFUL = pa.array([form % n for n in (*range(200, 300), 304) for form in (b"%d", b"%d.0")])
_FLAG = re.compile(rb"^1$|(^|;) ?include_pv=1($|;)")
_PREFETCH_QUERY = "[?&](__WB_REVISION__|_rsc)="  # From Workbox, and from Next.js.
_PREFETCH_HEADER = "(?i)prefetch|prerender|preview|^1$"
_PAGE_LIKE = re.compile(r"/[^/.]*$|\.(x?s?html?|php|aspx?|jsp|cfm)$", re.IGNORECASE)
_NO_PAGE = -1
_ROBOTS = r"^(https?://[^/]*)?/robots\.txt(\?|$)"
_ROWS_AT_ONCE = 50_000  # Many small files are taken together.
_FILES_AT_ONCE = 200
_GROUPS = 64  # Of visitors. Each is sorted by itself, which bounds time and memory.
_CACHED = 1 << 17


class ViewCollector:
    def __init__(
        self,
        settings: Settings,
        site: SiteSettings,
        pages: PageList,
        country_of: Callable[[Address], str],
        is_wanted: Callable[[date], bool],
    ) -> None:
        self.pages = pages
        self._site = site
        self._hosts = pages.own_hosts(site)
        self.referrers = Referrers(settings.totals.referrers, self._hosts)
        self._country_of = country_of
        self._is_wanted = is_wanted
        self._waiting: list[pa.Table] = []
        self._views: dict[date, dict[int, list[Views]]] = defaultdict(lambda: defaultdict(list))
        self._client = lru_cache(_CACHED)(self._look_up_client)
        self._is_browser = lru_cache(_CACHED)(lambda agent: is_browser(_text(agent)))
        self._device = lru_cache(_CACHED)(lambda agent: device_of(_text(agent)))
        self._referrer = lru_cache(_CACHED)(lambda text: self.referrers.number_of(_text(text)))
        self._lines: dict[date, Counter[str]] = defaultdict(Counter)

    def lines_of(self, day: date) -> Counter[str]:
        """How many of the day's requests for pages were `views`, `bots` and so on."""
        self._add_waiting()
        return self._lines[day]

    @property
    def lines(self) -> Counter[str]:
        """The counts of lines, for all days together."""
        self._add_waiting()
        return sum(self._lines.values(), Counter())

    def add(self, lines: pa.Table) -> None:
        if self._waiting and self._waiting[0].schema != lines.schema:
            self._add_waiting()
        self._waiting.append(lines)
        if sum(map(len, self._waiting)) >= _ROWS_AT_ONCE or len(self._waiting) >= _FILES_AT_ONCE:
            self._add_waiting()

    def take(self, day: date) -> list[Views]:
        """Hands over the day's views, in groups. All views of a visitor are in the same group."""
        lines = self.lines_of(day)
        rows = self._views.pop(day, {})
        groups = []
        for number in list(rows):
            views, shown_prefetches, views_of_bots = settle(np.concatenate(rows.pop(number)))
            lines["views"] += shown_prefetches - views_of_bots
            lines["prefetched"] -= shown_prefetches
            lines["bots"] += views_of_bots
            if len(views):
                groups.append(views)
        return groups

    def _add_waiting(self) -> None:
        waiting = self._waiting
        self._waiting = []
        if any(map(len, waiting)):
            self._add_lines(pa.concat_tables(waiting))

    def _add_lines(self, lines: pa.Table) -> None:
        gets = lines.filter(pc.equal(lines["method"], b"GET"))
        successful = gets.filter(pc.is_in(gets["status"], _SUCCESSFUL))
        requests = self._with_pages(successful, successful["target"])
        self._add_requests(requests.filter(requests["page"].to_numpy() != _NO_PAGE))
        # Behind one address and agent there may be several devices, which must not affect another.
        if self._site.unit == "visitor":
            self._add_signs(
                gets.filter(pc.match_substring_regex(gets["target"], _ROBOTS)), ROBOTS_TXT
            )
            if "referrer" in gets.column_names and _can_show_prefetches(gets):
                self._add_signs(self._referred_pages(gets), AS_REFERRER)

    def _add_requests(self, requests: pa.Table) -> None:
        days = requests["time"].to_numpy() // DAY
        is_listed = requests["page"].to_numpy() != UNLISTED
        is_by_browser = for_each_distinct(requests["agent"], self._is_browser, "?")
        is_prefetch = _is_prefetch(requests)
        is_by_reader = is_by_browser & ~is_prefetch
        has_no_agent = pc.is_in(requests["agent"], pa.array([b"", b"-"])).to_numpy()
        hosts = _hosts_of(requests)
        has_no_host = hosts == ""
        is_ours = self._are_ours(hosts)
        self._count(
            days,
            own_host=is_ours,
            other_host=is_listed & is_by_reader & ~is_ours & ~has_no_host,
            without_host=is_listed & is_by_reader & ~is_ours & has_no_host,
            bots=is_ours & is_listed & ~is_by_browser,
            without_agent=is_ours & is_listed & has_no_agent,
            prefetched=is_ours & is_listed & is_by_browser & is_prefetch,
            unlisted=is_ours & ~is_listed & is_by_reader,
        )
        self._add_readers(requests.filter(is_ours & is_by_reader))
        if self._site.unit == "visitor":
            self._add_signs(requests.filter(is_ours & is_listed & is_prefetch), PREFETCHED)

    def _add_readers(self, requests: pa.Table) -> None:
        views, days, has_address, is_ignored = self._rows_of(requests, OPENED)
        is_listed = views["page"] != UNLISTED
        is_kept = has_address & ~is_ignored
        self._keep(views.compress(is_kept), days[is_kept])
        is_view = is_kept & is_listed
        self._count(
            days,
            views=is_view,
            ignored=is_listed & is_ignored,
            without_address=is_listed & ~has_address,
            without_zone=~requests["has_zone"].to_numpy(),
            with_referrer=is_view & ("referrer" in requests.column_names),
            forwarded=is_view & self._are_forwarded(requests),
        )

    def _add_signs(self, requests: pa.Table, kind: int) -> None:
        """Keeps lines that are no views by themselves, for `settle`."""
        if len(requests):
            is_by_browser = for_each_distinct(requests["agent"], self._is_browser, "?")
            requests = requests.filter(is_by_browser & self._are_ours(_hosts_of(requests)))
            rows, days, has_address, is_ignored = self._rows_of(requests, kind)
            is_kept = has_address & ~is_ignored
            self._keep(rows.compress(is_kept), days[is_kept])

    def _referred_pages(self, requests: pa.Table) -> pa.Table:
        """A page that is only being prerendered sends its referrer too, for what it loads."""
        is_ours = np.isin(
            for_each_distinct(_origins(requests["referrer"]), _host_in, "O"),
            np.array(self._hosts, object),
        )
        requests = requests.filter(is_ours)
        is_of_page = self._with_pages(requests, requests["target"])["page"].to_numpy() != _NO_PAGE
        requests = requests.filter(is_of_page | ~_is_prefetch(requests))
        requests = self._with_pages(requests, requests["referrer"])
        return requests.filter(~np.isin(requests["page"].to_numpy(), (_NO_PAGE, UNLISTED)))

    def _rows_of(self, requests: pa.Table, kind: int) -> tuple[Views, Any, Any, Any]:
        """Returns a row for each, its day, whether it has an address, and whether it is ignored."""
        client = for_each_distinct(requests["address"], self._client, "u8,i2,?,?")
        views = np.zeros(len(requests), VIEW)
        views["kind"] = kind
        views["network"] = client["f0"]
        views["country"] = client["f1"]
        views["agent"] = for_each_distinct(requests["agent"], _agent_key, "u8")
        views["device"] = for_each_distinct(requests["agent"], self._device, "i1")
        days, views["time"] = np.divmod(requests["time"].to_numpy(), DAY)
        if "page" in requests.column_names:
            views["page"] = requests["page"].to_numpy()
        if "referrer" in requests.column_names:
            views["referrer"] = for_each_target(
                requests["referrer"], self._referrer, with_queries=False
            )
        if self._site.flag_header:
            views["has_flag"] = for_each_distinct(
                requests["flag"], lambda flag: bool(_FLAG.search(flag)), "?"
            )
        if self._site.country_header:
            logged = for_each_distinct(
                requests["country"], lambda text: country_number(unescaped(text)), "i2"
            )
            views["country"] = np.where(logged > 0, logged, views["country"])
        return views, days, client["f2"], client["f3"]

    def _are_ours(self, hosts: Any) -> Any:
        """A log that names no host is taken to be the site's own, unless site.hosts is set."""
        own = self._hosts if self._site.hosts else (*self._hosts, "")
        return np.isin(hosts, np.array(own, object))

    def _count(self, days: Any, **kinds: Any) -> None:
        for kind, is_of_kind in kinds.items():
            numbers, counts = np.unique(days[is_of_kind], return_counts=True)
            for number, count in zip(numbers.tolist(), counts.tolist(), strict=True):
                self._lines[day_numbered(number)][kind] += count

    def _with_pages(self, lines: pa.Table, targets: pa.ChunkedArray) -> pa.Table:
        """Adds the place in the list of each line's page."""
        is_iis = "is_iis" in lines.column_names
        position_of = self.pages.position_on_iis if is_iis else self.pages.position_of

        def page_of(target: bytes) -> int:
            position = position_of(_text(target))
            if position is not None:
                return position
            path, _ = parts_of(without_tracking(_text(target)))
            return UNLISTED if _PAGE_LIKE.search(path) else _NO_PAGE

        return lines.append_column(
            "page", [for_each_target(targets, page_of, with_queries=self.pages.has_queries)]
        )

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
        address = parse_address(_text(text), self._site.trusted_proxies)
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
    hosts = for_each_distinct(_origins(requests["target"]), _host_in, "O")
    if "host" not in requests.column_names:
        return hosts
    logged = for_each_distinct(requests["host"], _host_name, "O")
    return np.where(logged != "", logged, hosts)


def _origins(addresses: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.replace_substring_regex(addresses, "^(https?://[^/?]*)?.*", r"\1")


def _host_in(origin: bytes) -> str:
    return host_of(_text(origin))


def _can_show_prefetches(requests: pa.Table) -> bool:
    return any(name.startswith("purpose") for name in requests.column_names)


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
