"""What a visitor's other lines show about their views. No other visitor's line plays a part."""

from typing import NamedTuple

import numpy as np

from dp_pageviews.privacy.visitors import UNLISTED, Views, differs_from_previous, order_of

# The values of a row's `kind`.
OPENED = 0
PREFETCHED = 1
AS_REFERRER = 2
"""A later request named the page as its referrer, so the page was shown."""
ROBOTS_TXT = 3


class Settled(NamedTuple):
    views: Views
    shown_prefetches: int
    views_of_bots: int
    """Both are of listed pages."""


def settle(rows: Views) -> Settled:
    """`rows` must hold all of a visitor's rows of one day, or none."""
    if not rows["kind"].any():
        return Settled(rows, 0, 0)
    rows = rows.take(order_of(rows, ["network", "agent", "page", "time", "kind"]))
    kind = rows["kind"]
    is_new_visitor = differs_from_previous(rows, ["network", "agent"])
    visitor = np.cumsum(is_new_visitor)
    page = np.cumsum(differs_from_previous(rows, ["network", "agent", "page"]))
    last_referrer = np.full(len(rows) + 1, -1)
    np.maximum.at(last_referrer, page[kind == AS_REFERRER], rows["time"][kind == AS_REFERRER])

    is_listed = rows["page"] != UNLISTED
    is_shown = (kind == PREFETCHED) & (rows["time"] <= last_referrer[page])
    is_view = (kind == OPENED) | is_shown
    is_bot = np.isin(visitor, visitor[kind == ROBOTS_TXT])
    views = rows.compress(is_view & ~is_bot)
    views["kind"] = OPENED
    return Settled(views, int(np.sum(is_shown)), int(np.sum(is_view & is_bot & is_listed)))
