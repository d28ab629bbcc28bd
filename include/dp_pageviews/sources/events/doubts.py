"""Refusing a day whose events seem to be misread. The messages hold no count."""

from dp_pageviews.errors import InputError
from dp_pageviews.settings import EventsSettings, SiteSettings
from dp_pageviews.sources.events import matching
from dp_pageviews.sources.events.matching import Tally
from dp_pageviews.sources.site.list_changes import FEW_LISTED, is_list_doubtful

_CURES_FOR_UNREADABLE = {
    matching.NO_TIME: "Check events.time and events.format.",
    matching.NO_ID: "Check events.visitor. If that many readers really have no id, leave their "
    "rows out in events.where.",
    matching.NO_PAGE: "Check events.page, and that events.where takes only page views.",
}
_MOST_VISITORS_WITH_ONE_VIEW = 20_000
_FEWEST_AHEAD = 10
_SHARE_AHEAD = 0.02  # Devices with a wrong clock give fewer.


def refuse_other_time_zone(where: str, events: EventsSettings, rows: int, ahead: int) -> None:
    """`ahead` rows lie in the partition of the day before their own."""
    if not events.early_days and ahead >= max(_FEWEST_AHEAD, _SHARE_AHEAD * rows):
        raise InputError(
            f"The partitions of {where} hold many rows of the next UTC day, so they follow another "
            "time zone. Set events.early_days = 1."
        )


def refuse_doubtful_day(
    where: str, site: SiteSettings, events: EventsSettings, tally: Tally
) -> None:
    _refuse_unreadable_rows(where, tally)
    if is_list_doubtful(site, tally.visitors, tally.visitors_of_listed):
        raise InputError(f"{where}: {FEW_LISTED} Check events.page too.")
    if not tally.visitors:
        _refuse_day_without_views(where, site, tally)
    is_mostly_elsewhere = (
        tally.dropped[matching.OTHER_HOST] > tally.views + tally.dropped[matching.NOT_LISTED]
    )
    if not site.hosts and is_mostly_elsewhere and tally.is_common(matching.OTHER_HOST):
        raise InputError(
            f"Most views in {where} are for other hosts than the site's name and those in its "
            "list of pages. Name the hosts to count in site.hosts."
        )
    if 2 * tally.views_without_country > tally.views and tally.is_common(matching.NO_COUNTRY):
        raise InputError(
            f"Most views in {where} have no country that is known. events.country must give a "
            'code or an English name. If the events have no countries, set it to "".'
        )
    views = tally.views + tally.dropped[matching.NOT_LISTED]
    if tally.visitors == views > _MOST_VISITORS_WITH_ONE_VIEW and not events.one_view_each:
        raise InputError(
            f"No id in {where} has a second view, so events.visitor seems to give an event's id, "
            "and no reader would be protected. If each visitor really has one row a day, set "
            "events.one_view_each = true."
        )


def _refuse_unreadable_rows(where: str, tally: Tally) -> None:
    unreadable = {reason: tally.dropped[reason] for reason in _CURES_FOR_UNREADABLE}
    if 2 * sum(unreadable.values()) <= tally.dropped.total() + tally.views:
        return
    reason = max(unreadable, key=lambda each: unreadable[each])
    if reason != matching.NO_PAGE or tally.is_common(reason) or not tally.views:
        raise InputError(
            f"Most rows of {where} cannot be read, mainly as they are {reason}. "
            + _CURES_FOR_UNREADABLE[reason]
        )


def _refuse_day_without_views(where: str, site: SiteSettings, tally: Tally) -> None:
    if site.has_silent_days:
        return
    if tally.is_common(matching.OTHER_HOST):
        raise InputError(f"No view in {where} is for the site's hosts. Name them in site.hosts.")
    if tally.is_common(matching.BOT):
        raise InputError(f"No view in {where} has a browser's user agent. Check events.agent.")
    if not tally.dropped.total():
        raise InputError(
            f"{where} has no view of that day. Check events.time and events.where. If the site "
            "can have a day without readers, set site.has_silent_days = true."
        )
