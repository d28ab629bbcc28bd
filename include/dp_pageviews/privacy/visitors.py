"""Bounding by identifier, for a site whose views have no flag from the client filter.

A visitor's flags depend on that visitor's own views alone. At most k are set, each on a different
page. So adding or removing a visitor moves at most k counts by 1 each, which is √k in all.
"""

import hashlib
import ipaddress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

VIEW = np.dtype(
    [
        ("network", "u8"),  # With `agent`, the visitor.
        ("agent", "u8"),
        ("time", "i4"),  # Milliseconds since the start of the UTC day.
        ("page", "i4"),
        ("country", "i2"),
        ("referrer", "i2"),
        ("device", "i1"),
        ("has_flag", "?"),  # From the client filter, if the site logs that.
        ("kind", "i1"),  # Only while the logs are read.
    ]
)
UNLISTED = 2**31 - 1
"""In place of a page that the list lacks. Such a view makes a visitor, and uses none of their k."""
MOST_PAGE_NUMBER = 127
"""Above any k. A later page counts for nothing."""
Views = NDArray[np.void]
Address = ipaddress.IPv4Address | ipaddress.IPv6Address


def network_of(address: Address) -> int:
    """One household or phone has a whole /64 of IPv6 addresses, and moves about in it."""
    return int(address) if address.version == 4 else int(address) >> 64


def agent_key(agent: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(agent, digest_size=8).digest())


class Numbering(NamedTuple):
    """Each array has an element for each view."""

    numbers: NDArray[np.int64]
    """n for a visitor's first view of their nth listed page, and otherwise 0."""
    is_first: NDArray[np.bool_]
    """True for exactly one view of each visitor."""
    pages: NDArray[np.int64]
    """For that view, how many different listed pages the visitor has."""

    @classmethod
    def of_nothing(cls, views: int) -> "Numbering":
        return cls(np.zeros(views, np.int64), np.zeros(views, bool), np.zeros(views, np.int64))


def number_views(views: Views) -> Numbering:
    """`views` must hold all of a visitor's views of one day, or none. Their order does not matter.

    Their first two fields are the visitor. The next are `time` and `page`, and then other keys.
    """
    fields = list(views.dtype.names or ())
    order = order_of(views, fields)
    ordered = views.take(order)
    starts_visitor = differs_from_previous(ordered, fields[:2])
    visitor = np.cumsum(starts_visitor) - 1

    is_new_page = np.zeros(len(views), bool)
    is_new_page[np.unique((visitor << 32) + ordered["page"], return_index=True)[1]] = True
    is_new_page &= ordered["page"] != UNLISTED
    pages = np.bincount(visitor[is_new_page], minlength=np.count_nonzero(starts_visitor))
    pages_of_earlier_visitors = np.cumsum(pages) - pages

    found = Numbering.of_nothing(len(views))
    found.numbers[order] = is_new_page * (
        np.cumsum(is_new_page) - pages_of_earlier_visitors[visitor]
    )
    found.is_first[order[starts_visitor]] = True
    found.pages[order[starts_visitor]] = pages
    return found


def flags_by_visitor(numbers: NDArray[np.int64], k: int) -> NDArray[np.bool_]:
    return (numbers >= 1) & (numbers <= k)


def flags_by_client_filter(views: Views) -> NDArray[np.bool_]:
    """The logged flags, but only one for each address, user agent and page.

    Two files may hold the same line, and a faulty filter may flag every reload.
    """
    flags = np.zeros(len(views), bool)
    same_view = ["network", "agent", "page", "country", "has_flag"]
    order = order_of(views, [*same_view, "time"])
    flags[order[differs_from_previous(views.take(order), same_view)]] = True
    return np.asarray(flags & views["has_flag"] & (views["page"] != UNLISTED))


def order_of(views: Views, fields: list[str]) -> NDArray[np.int64]:
    columns = pa.record_batch({field: np.ascontiguousarray(views[field]) for field in fields})
    order = pc.sort_indices(columns, [(field, "ascending") for field in fields])
    return np.asarray(order.to_numpy(), np.int64)


def differs_from_previous(views: Views, fields: list[str]) -> NDArray[np.bool_]:
    differs = np.ones(len(views), bool)
    differs[1:] = np.any([views[field][1:] != views[field][:-1] for field in fields], axis=0)
    return differs
