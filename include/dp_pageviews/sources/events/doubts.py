"""Refusing a day whose events seem to be misread. The messages hold no count."""

from collections import Counter

from dp_pageviews.errors import InputError
from dp_pageviews.settings import EventsSettings, SiteSettings
from dp_pageviews.sources.events import matching

_FEWEST = 10  # For signs that a few odd rows can give.
_CURES_FOR_UNREADABLE = {
    matching.NO_TIME: "Check events.time and events.format.",
    matching.NO_ID: "Check events.visitor. If that many readers really have no id, leave their "
    "rows out in events.where.",
    matching.NO_PAGE: "Check events.page, and that events.where takes only page views.",
}


def refuse_doubtful_day(
    where: str, site: SiteSettings, events: EventsSettings, tally: Counter[str]
) -> None:
    views = tally[matching.VIEWS]
    rows = tally.total() - tally[matching.NO_COUNTRY]
    if not rows and not site.has_silent_days:
        raise InputError(
            f"{where} has no view of that day. Check events.time and events.where. If the site "
            "can have a day without readers, set site.has_silent_days = true."
        )
    if 2 * sum(tally[reason] for reason in _CURES_FOR_UNREADABLE) > rows:
        reason = max(_CURES_FOR_UNREADABLE, key=lambda each: tally[each])
        raise InputError(
            f"Most rows of {where} cannot be read, mainly as they are {reason}. "
            + _CURES_FOR_UNREADABLE[reason]
        )
    if not site.hosts and tally[matching.OTHER_HOST] >= max(_FEWEST, views + 1):
        raise InputError(
            f"Most views in {where} are for other hosts than the site's name and those in its "
            "list of pages. Name the hosts to count in site.hosts."
        )
    if not views and tally[matching.UNLISTED] >= _FEWEST and not site.partial_list:
        raise InputError(
            f"No view in {where} is of a listed page. Check events.page and site.pages. If the "
            "list leaves out most of the site on purpose, set site.partial_list = true."
        )
    if not views and tally[matching.OTHER_HOST] >= _FEWEST and not site.has_silent_days:
        raise InputError(f"No view in {where} is for a host in site.hosts.")
    if not views and tally[matching.BOT] >= _FEWEST and not site.has_silent_days:
        raise InputError(f"No view in {where} has a browser's user agent. Check events.agent.")
    if events.country and views >= _FEWEST and 2 * tally[matching.NO_COUNTRY] > views:
        raise InputError(
            f"Most views in {where} have no country that is known. events.country must give a "
            'code or an English name. If the events have no countries, set it to "".'
        )
