"""Refusing a day on which the client filter has flagged every view."""

from dp_pageviews.errors import InputError
from dp_pageviews.settings import InputSettings
from dp_pageviews.sources.source import DayCounts, hours_where

_BUSY_HOUR = 1000  # Views. A smaller hour may be all flagged by chance.


def check_flags(limits: InputSettings, counts: DayCounts, advice: str = "") -> float:
    """Checks the day and each hour, since a bad deployment does not wait for midnight.

    Returns the largest share of flagged views, in the day or in a busy hour.
    """
    views = counts.hours["with_page"]
    flagged = counts.hours["counted"]
    if views.sum() <= limits.tiny_site_views:
        return 0
    day_share = flagged.sum() / views.sum()
    hour_shares = (flagged / views)[views >= _BUSY_HOUR]
    if day_share > limits.max_flagged_share:
        raise all_flagged_error(limits, counts.where, advice)
    if hours := hours_where(hour_shares > limits.max_flagged_share):
        raise all_flagged_error(limits, f"{hours} of {counts.where}", advice)
    return float(max([day_share, *hour_shares]))


def all_flagged_error(limits: InputSettings, place: str, advice: str = "") -> InputError:
    return InputError(
        f"Over {limits.max_flagged_share:.0%} of the views in {place} have include_pv=1. The "
        "client filter seems to flag every view there, so no device is bounded. Check the filter. "
        f"If it is sound, set input.max_flagged_share = 1.{advice}"
    )
