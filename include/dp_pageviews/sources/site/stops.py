"""Telling the owner that a site's logs or events have stopped coming."""

import logging
from datetime import date

from dp_pageviews.errors import MissingInputError, PipelineError
from dp_pageviews.policy.eras import today, yesterday

log = logging.getLogger(__name__)

_RECENT_DAYS = 30


def is_archive(last_day: date) -> bool:
    """Whether input that ends on this day is an old export, which nobody expects to go on."""
    return (today() - last_day).days > _RECENT_DAYS


def reported_stop(message: str, *, has_new_days: bool) -> dict[date, PipelineError]:
    """While there are still days to release, it is only a warning."""
    if has_new_days:
        log.warning("%s", message)
        return {}
    return {yesterday(): MissingInputError(message)}
