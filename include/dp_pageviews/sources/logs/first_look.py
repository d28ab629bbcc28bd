"""Checking a new site's newest logs, before its settings are written."""

import logging

from dp_pageviews.errors import InputError
from dp_pageviews.policy.eras import yesterday
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.logs.coverage import Coverage
from dp_pageviews.sources.logs.doubts import DoubtError, refuse_doubtful_day
from dp_pageviews.sources.logs.loading import reading_logs
from dp_pageviews.sources.logs.log_files import LogFile
from dp_pageviews.sources.logs.rotation import find_logs

log = logging.getLogger(__name__)

_FILES_CHECKED = 3
_DAYS_CHECKED = 3


def check_newest_logs(settings: Settings, site: SiteSettings) -> int:
    """Returns the number of all log files."""
    found = sorted(find_logs(site), key=lambda file: file.info.modified)
    if not found:
        raise InputError(f"No file matches {site.logs[0]}, or this user may not list its folder.")
    logs = [LogFile(file.location) for file in found[-_FILES_CHECKED:]]
    with reading_logs(settings, site, logs) as views:
        for file in logs:
            if file.fault:
                raise file.fault
        # The newest days show how the server logs now. A day that has just begun shows little.
        days = Coverage(site, logs).days_reached
        whole_days = [day for day in days if day <= yesterday()]
        for day in (whole_days or days)[-_DAYS_CHECKED:]:
            k = settings.eras.current.max_pages_on(day)
            try:
                groups = views.take(day)
                refuse_doubtful_day(settings, site, views.lines_of(day), groups, k)
            except DoubtError as error:
                raise DoubtError(f"{error} Give settings to `init` as --set KEY=VALUE.") from None
        if any(file.readable for file in logs) and not views.lines["views"]:
            log.warning("The newest logs have no browser's view of a listed page. Check --pages.")
        return len(found)


def logs_referrers(site: SiteSettings) -> bool:
    """Whether the format of the newest file with a line has the referrer."""
    for file in sorted(find_logs(site), key=lambda file: -file.info.modified):
        for lines in LogFile(file.location).read(site):
            return "referrer" in lines.column_names
    return True
