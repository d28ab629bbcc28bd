"""Bounding by identifier, for a site whose views have no flag from the client filter.

A visitor's flags depend on that visitor's own views alone. At most k are set, each on a different
page. So adding or removing a visitor moves at most k counts by 1 each, which is √k in all.
"""

import hashlib
import ipaddress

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
        ("has_flag", "?"),  # From the client filter, if the site logs that.
    ]
)
MOST_PAGE_NUMBER = 127
"""Above any k. A later page counts for nothing."""
Views = NDArray[np.void]
Address = ipaddress.IPv4Address | ipaddress.IPv6Address


def network_of(address: Address) -> int:
    """One household or phone has a whole /64 of IPv6 addresses, and moves about in it."""
    return int(address) if address.version == 4 else int(address) >> 64


def agent_key(agent: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(agent, digest_size=8).digest())


def page_numbers(views: Views) -> NDArray[np.int64]:
    """Returns n for a visitor's first view of their nth page, and 0 for a repeat.

    `views` must hold all of a visitor's views of one day, or none. Their order does not matter.
    Their first two fields are the visitor. The next are `time` and `page`, and then other keys.
    """
    fields = list(views.dtype.names or ())
    order = _order(views, fields)
    ordered = views.take(order)
    visitor = np.cumsum(_differs_from_previous(ordered, fields[:2]))
    _, firsts = np.unique((visitor << 32) + ordered["page"], return_index=True)
    firsts.sort()
    position = np.arange(len(firsts))
    is_new_visitor = np.diff(visitor[firsts], prepend=0) != 0
    start_of_visitor = np.maximum.accumulate(np.where(is_new_visitor, position, 0))
    numbers = np.zeros(len(views), np.int64)
    numbers[order[firsts]] = 1 + position - start_of_visitor
    return numbers


def flags_by_visitor(numbers: NDArray[np.int64], k: int) -> NDArray[np.bool_]:
    return (numbers >= 1) & (numbers <= k)


def flags_by_client_filter(views: Views) -> NDArray[np.bool_]:
    """The logged flags, but only once for a line that two files hold."""
    flags = np.zeros(len(views), bool)
    same_view = ["network", "agent", "page", "country", "has_flag", "time"]
    order = _order(views, same_view)
    flags[order[_differs_from_previous(views.take(order), same_view)]] = True
    return np.asarray(flags & views["has_flag"])


def _order(views: Views, fields: list[str]) -> NDArray[np.int64]:
    columns = pa.record_batch({field: np.ascontiguousarray(views[field]) for field in fields})
    order = pc.sort_indices(columns, [(field, "ascending") for field in fields])
    return np.asarray(order.to_numpy(), np.int64)


def _differs_from_previous(views: Views, fields: list[str]) -> NDArray[np.bool_]:
    differs = np.ones(len(views), bool)
    differs[1:] = np.any([views[field][1:] != views[field][:-1] for field in fields], axis=0)
    return differs
