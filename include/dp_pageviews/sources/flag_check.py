"""Noticing a client filter that flags every view."""

import logging

from dp_pageviews.errors import InputError
from dp_pageviews.settings import InputSettings
from dp_pageviews.sources.source import DayCounts, hours_where

log = logging.getLogger(__name__)

_BUSY_HOUR = 1000  # Views. A smaller hour may be all flagged by chance.


def check_flags(limits: InputSettings, counts: DayCounts) -> float:
    """By the hour too, since a bad deployment does not wait for midnight."""
    where = counts.where
    views, flagged = counts.hours["with_page"], counts.hours["counted"]

    def fault(place: str) -> str:
        return (
            f"Over {limits.max_flagged_share:.0%} of the views in {place} have include_pv=1, and "
            "they are nearly all the views that there were (input.max_flagged_share, "
            "input.tiny_site_views). The client filter seems to flag every view there, so no "
            "device is bounded."
        )

    is_open = (flagged > limits.max_flagged_share * views) & (24 * views > limits.tiny_site_views)
    if views.sum() > limits.tiny_site_views and is_open.any():
        raise InputError(fault(f"{hours_where(is_open)} of {where}"))
    busy_shares = (flagged / views)[views >= _BUSY_HOUR]
    share = float(max([flagged.sum() / views.sum(), *busy_shares]))
    if share > limits.max_flagged_share:
        log.warning("%s", fault(f"all or part of {where}"))
    return share
