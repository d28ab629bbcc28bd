"""Which days `update` loads from site.logs, and which of the others a person should hear of."""

import logging
import time
from collections.abc import Callable
from datetime import date, timedelta
from functools import cache

from dp_pageviews.errors import InputError, MissingInputError, PipelineError
from dp_pageviews.inputs.discovery.completeness import list_day
from dp_pageviews.policy.eras import CURRENT, today
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.logs.coverage import Coverage
from dp_pageviews.sources.logs.loading import collecting, load_covered
from dp_pageviews.sources.logs.site_logs import SiteLogs
from dp_pageviews.sources.logs.spans import (
    DAY,
    HOUR,
    LONGEST_SILENCE,
    MOST_LINES_OF_A_QUIET_DAY,
    day_numbered,
    start_of,
)
from dp_pageviews.sources.site.stops import is_archive, reported_stop

log = logging.getLogger(__name__)

_WAIT_FOR_SERVERS = 6 * HOUR  # Until then, a late log is nothing to report.
_LONGEST_STOP = 2 * DAY


def load_complete_days(
    settings: Settings, site: SiteSettings, is_wanted: Callable[[date], bool]
) -> dict[date, PipelineError]:
    """Loads every wanted day that is covered. Returns the errors that a person should see."""
    if not site.logs:
        return {}

    @cache
    def is_needed(day: date) -> bool:
        is_releasable = CURRENT.first_day <= day < today() and is_wanted(day)
        return is_releasable and bool(list_day(settings, CURRENT.table, day).unmarked)

    logs = SiteLogs(settings, site)
    if not logs.found:
        raise InputError("site.logs matches no file.")
    with collecting(settings, site, is_needed) as views:
        coverage = logs.survey(CURRENT.first_day, views.add)
        faults = [file.fault for file in coverage.logs if file.fault]
        if faults and not coverage.last:
            raise faults[0]
        for fault in faults:
            log.warning("%s", fault)
        within = coverage.days_within()
        days = list(filter(is_needed, sorted({*coverage.days_reached, *within})))
        errors = load_covered(settings, site, logs, coverage, views, days)
    has_new_days = len(days) > len(errors)
    for day, error in list(errors.items()):
        is_overdue = day in within and 1000 * time.time() > start_of(day) + DAY + _WAIT_FOR_SERVERS
        if isinstance(error, MissingInputError) and not is_overdue:
            log.info("%s: %s", day, errors.pop(day))
    if stopped := _stopped(site, logs, coverage):
        errors |= reported_stop(stopped, has_new_days=has_new_days)
    return errors


def _stopped(site: SiteSettings, logs: SiteLogs, coverage: Coverage) -> str | None:
    """Returns a message if no line has come for longer than this server is ever silent."""
    if not coverage.last:
        return "The files of site.logs hold no line. Check that the server writes to them."
    last_day = day_numbered(coverage.last // DAY)
    lines = max(coverage.lines_by_day[last_day - timedelta(days=n)] for n in range(2))
    is_quiet = site.has_silent_days or lines <= MOST_LINES_OF_A_QUIET_DAY
    if 1000 * time.time() - coverage.last < (LONGEST_SILENCE + DAY if is_quiet else _LONGEST_STOP):
        return None
    written = max(file.info.modified for file in logs.found if file.info.size)
    if is_archive(last_day) and 1000 * (time.time() - written) < _LONGEST_STOP:
        return None
    return (
        f"The logs end on {last_day}. Check that the server still writes them, that they are still "
        "copied here, and that site.logs matches the newest file."
    )
