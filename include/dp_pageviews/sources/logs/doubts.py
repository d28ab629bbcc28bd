"""Signs that a day's logs are misread, or that its readers are not bounded. Such a day is refused.

The messages give no number, since a task's log shows them.
"""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dp_pageviews.errors import InputError
from dp_pageviews.policy.totals import REFERRER
from dp_pageviews.privacy.visitors import UNLISTED, Views, flags_by_client_filter, number_views
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.logs.formats.log_format import NO_AGENT
from dp_pageviews.sources.logs.networks import CDNS, PRIVATE, are_in
from dp_pageviews.sources.site.list_changes import FEW_LISTED, is_list_doubtful

log = logging.getLogger(__name__)

_NOTABLE_SHARE = 0.1
_STRAYS = 2
_FEWEST = 10  # For signs that a few odd requests can give.
_MOST_AGENTS_OF_A_PERSON = 5
_MOST_AGENTS_OF_AN_OFFICE = 20
_NEARLY_ALL = 0.9
_IPV4_ADDRESSES = 2**32

_LOG_THE_READER = (
    "Log the reader's own address (nginx's real_ip_header, Apache's mod_remoteip, Caddy's "
    "trusted_proxies), or name the header that has it in site.address_header, and your proxies "
    "in site.trusted_proxies. If the addresses really are readers' own, name them in "
    "site.reader_networks."
)


class DoubtError(InputError):
    """The day may be read again once its cause is mended."""


@dataclass(frozen=True)
class _Addresses:
    """Each array has an element for each address that readers came from."""

    networks: NDArray[np.uint64]
    visitors: NDArray[np.int64]
    views: NDArray[np.int64]
    has_country: NDArray[np.bool_]


def refuse_misread_logs(lines: Counter[str], fewest: int = 1) -> None:
    """In all that was read, one line can show these. On a quiet day, one may be a stray."""
    if lines["views"]:
        return
    if lines["without_agent"] == lines["bots"] >= fewest:
        raise DoubtError(f"The log has no user agent. {NO_AGENT}")
    if lines["other_host"] >= fewest and not lines["own_host"]:
        raise DoubtError("The log has no request for this site's hosts. Name them in site.hosts.")


def refuse_doubtful_day(
    settings: Settings, site: SiteSettings, lines: Counter[str], groups: Sequence[Views], k: int
) -> None:
    """`lines` and `groups` are the day's, as `ViewCollector` has them."""
    refuse_misread_logs(lines, _FEWEST)
    _check_lines(site, lines)
    needs_referrers = settings.totals.enabled and dict(settings.totals.shares)[REFERRER.name]
    if needs_referrers and site.has_referrers and 2 * lines["with_referrer"] < lines["views"]:
        raise DoubtError(
            "The log has no referrers, so every visitor would count as Direct. Log the header "
            "Referer, or remove totals.shares.referrer."
        )
    if not groups:
        return
    addresses = _addresses_of(groups)
    listed = [views.compress(views["page"] != UNLISTED) for views in groups]
    of_listed = sum(len(np.unique(_visitors_of(views))) for views in listed)
    if is_list_doubtful(site, addresses.visitors.sum(), of_listed):
        raise DoubtError(FEW_LISTED)
    _check_masks(site, addresses)
    _check_proxies(site, addresses)
    if site.has_countries:
        _check_countries(site, addresses, has_totals=settings.totals.enabled)
    if site.flag_header and of_listed:
        _check_filter(site, [views for views in listed if len(views)], k)


def _is_notable(count: int, among: int) -> bool:
    is_most = 2 * count > among
    return is_most or count > _STRAYS + _NOTABLE_SHARE * among


def _check_lines(site: SiteSettings, lines: Counter[str]) -> None:
    views = lines["views"]
    if lines["without_zone"]:
        raise DoubtError(
            "The log's times have no zone, so views could go to the wrong day. Set "
            'site.time_zone, such as "Europe/Berlin" or "UTC".'
        )
    if _is_notable(lines["without_host"], views + lines["without_host"]):
        raise DoubtError(
            "site.hosts is set, but the log names no host, so it may hold another site's views. "
            "Log the host, and give the format in site.log_format. If the log is this site's "
            "alone, remove site.hosts."
        )
    if not site.hosts and lines["other_host"] >= max(_FEWEST, views + 1):
        raise DoubtError(
            "Most views are for other hosts than the site's name and those in its list of pages. "
            "Name the hosts to count in site.hosts."
        )
    if _is_notable(lines["without_address"], views + lines["without_address"]):
        raise DoubtError(
            "Many views have no IP address. Log addresses and not host names, and check "
            "site.address_header."
        )
    if lines["forwarded"] >= _FEWEST and _is_notable(lines["forwarded"], views):
        raise DoubtError(
            "Many requests name another address than the one that they came from, so the site "
            f"seems to be behind a proxy or a CDN. {_LOG_THE_READER}"
        )


def _addresses_of(groups: Sequence[Views]) -> _Addresses:
    firsts = []
    sizes = []
    for views in groups:  # All views of a visitor are in one group.
        _, first, size = np.unique(_visitors_of(views), return_index=True, return_counts=True)
        firsts.append(views[first])
        sizes.append(size)
    visitors = np.concatenate(firsts)
    networks, address = np.unique(visitors["network"], return_inverse=True)
    return _Addresses(
        networks,
        visitors=np.bincount(address),
        views=np.bincount(address, np.concatenate(sizes)).astype(np.int64),
        has_country=np.bincount(address, visitors["country"] > 0) > 0,
    )


def _visitors_of(views: Views) -> NDArray[np.uint64]:
    """One number for each visitor. `agent` is a hash, so two visitors all but never share one."""
    return np.asarray(views["network"] ^ views["agent"])


def _check_masks(site: SiteSettings, addresses: _Addresses) -> None:
    networks = addresses.networks
    is_zero = (networks == 0) & ~are_in(site.reader_networks, networks)
    if _is_notable(addresses.views[is_zero].sum(), addresses.views.sum()):
        raise DoubtError(
            "Many addresses are all zeros, so visitors cannot be told apart. Turn off the server's "
            "masking of addresses for this log. We never store or publish an address."
        )
    ipv4 = networks[networks < _IPV4_ADDRESSES]
    is_masked = len(ipv4) >= _FEWEST and np.mean(ipv4 % 256 == 0) > _NEARLY_ALL
    if is_masked and not site.masked_addresses:
        raise DoubtError(
            "The addresses are masked: nearly all end in 0. So different readers would count as "
            "one visitor. Log whole addresses, or accept that with site.masked_addresses = true."
        )


def _check_proxies(site: SiteSettings, addresses: _Addresses) -> None:
    networks = addresses.networks
    visitors = addresses.visitors
    views = addresses.views
    is_undeclared = ~are_in(site.reader_networks, networks)
    for name, ranges in CDNS.items():
        through_it = visitors[are_in(ranges, networks) & is_undeclared].sum()
        if through_it > 1 and _is_notable(through_it, visitors.sum()):
            raise DoubtError(
                f"Many visitors have addresses of {name}. One reader can come through any number "
                f"of those, so nobody is bounded. {_LOG_THE_READER}"
            )
    is_gateway = are_in(PRIVATE, networks) & (visitors > _MOST_AGENTS_OF_A_PERSON)
    if _is_notable(views[is_gateway & is_undeclared].sum(), views.sum()):
        raise DoubtError(
            "Many readers come from one private address, such as a proxy's or Docker's gateway, "
            f"so they cannot be told apart. {_LOG_THE_READER}"
        )
    is_crowded = visitors > _MOST_AGENTS_OF_AN_OFFICE
    if views[is_crowded & is_undeclared].sum() > _NEARLY_ALL * views.sum():
        raise DoubtError(
            "Nearly all views come from addresses that many readers share, as a proxy's are, so "
            f"they cannot be told apart. {_LOG_THE_READER}"
        )


def _check_countries(site: SiteSettings, addresses: _Addresses, *, has_totals: bool) -> None:
    is_lost = ~addresses.has_country
    if has_totals:  # An intranet's readers have no country, and still count there.
        is_lost &= ~are_in(PRIVATE, addresses.networks)
    lost = addresses.visitors[is_lost].sum()
    advice = "Check site.geoip, site.country_header and site.address_header."
    is_ipv6 = (addresses.networks >= _IPV4_ADDRESSES) & ~are_in(
        (*PRIVATE, *site.reader_networks), addresses.networks
    )
    if (
        np.sum(is_ipv6) >= _FEWEST
        and not addresses.has_country[is_ipv6].any()
        and addresses.has_country.any()
    ):
        raise DoubtError(
            "No visitor with an IPv6 address has a country. The database in site.geoip seems to "
            "hold only IPv4, so use its edition that has both."
        )
    if lost >= _FEWEST and 2 * lost > addresses.visitors.sum():
        raise DoubtError(
            f"Most visitors have no country, so the counts by country would lack them. {advice}"
        )
    if _is_notable(lost, addresses.visitors.sum()):
        log.warning("Many visitors have no country, so the counts by country lack them. %s", advice)


def _check_filter(site: SiteSettings, groups: Sequence[Views], k: int) -> None:
    """A filter with this k stops flagging a visitor at k pages. Only a shared address goes on."""
    if site.filter_max_pages:
        is_larger = site.filter_max_pages > k
    else:
        went_on, stopped = np.sum([_visitors_past_k(views, k) for views in groups], axis=0)
        is_larger = went_on > stopped
    if is_larger:
        raise DoubtError(
            f"The client filter flags more than k={k} pages for a visitor, so the day would cost "
            "more than it states. Set eras.current.client_max_pages to the filter's k. If they "
            f"are equal, and readers share addresses, set site.filter_max_pages = {k}."
        )


def _visitors_past_k(views: Views, k: int) -> tuple[int, int]:
    """How many have over k flags, and how many have just k and then opened another page."""
    _, visitor = np.unique(_visitors_of(views), return_inverse=True)
    is_flagged = flags_by_client_filter(views)
    flags = np.bincount(visitor, is_flagged)
    numbers = number_views(views).numbers
    last_page = np.zeros(len(flags), np.int64)
    np.maximum.at(last_page, visitor, numbers)
    last_flagged_page = np.zeros(len(flags), np.int64)
    np.maximum.at(last_flagged_page, visitor[is_flagged], numbers[is_flagged])
    has_stopped = (flags == k) & (last_page > np.maximum(k, last_flagged_page))
    return int((flags > k).sum()), int(has_stopped.sum())
