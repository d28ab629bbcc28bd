"""Checking a new site's newest logs, before its settings are written."""

import logging

from dp_pageviews.errors import InputError
from dp_pageviews.policy.eras import CURRENT, yesterday
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.logs.coverage import days_reached
from dp_pageviews.sources.logs.doubts import DoubtError, refuse_doubtful_day
from dp_pageviews.sources.logs.loading import reading_logs
from dp_pageviews.sources.logs.log_files import LogFile
from dp_pageviews.sources.logs.rotation import find_logs

log = logging.getLogger(__name__)

_FILES_CHECKED = 3
_DAYS_CHECKED = 3


def check_newest_logs(settings: Settings, site: SiteSettings) -> int:
    """Returns the number of all log files."""
    found = sorted(find_logs(site, CURRENT.first_day), key=lambda file: file.info.modified)
    if not found:
        raise InputError(f"No file matches {site.logs[0]}, or this user may not list its folder.")
    logs = [LogFile(file.location) for file in found[-_FILES_CHECKED:]]
    with reading_logs(settings, site, logs) as (_, views):
        for file in logs:
            if file.fault:
                raise file.fault
        # The newest days show how the server logs now. A day that has just begun shows little.
        days = days_reached(site, logs)
        whole_days = [day for day in days if day <= yesterday()]
        for day in (whole_days or days)[-_DAYS_CHECKED:]:
            k = settings.eras.current.max_pages_on(day)
            try:
                refuse_doubtful_day(settings, site, views.lines_of(day), views.take(day), k)
            except DoubtError as error:
                raise DoubtError(f"{error} Give settings to `init` as --set KEY=VALUE.") from None
        if any(file.readable for file in logs) and not views.lines["views"]:
            log.warning("The newest logs have no browser's view of a listed page. Check --pages.")
        return len(found)
