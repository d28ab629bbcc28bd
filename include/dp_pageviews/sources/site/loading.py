"""Loading a day from access logs. A day is loaded at once, and is never added to."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import Literal

from dp_pageviews.errors import InputError, MissingInputError, PipelineError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.completeness import list_day, spark_if_needed
from dp_pageviews.inputs.site.coverage import awaited_lines, servers_behind
from dp_pageviews.inputs.site.loaded_day import LoadedDay, loaded_day, loaded_file
from dp_pageviews.inputs.site.log_files import LogFile, find_logs
from dp_pageviews.inputs.site.page_list import PageList
from dp_pageviews.inputs.site.sitemaps import read_page_list
from dp_pageviews.lifecycle.bound import note_cookie_k
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.site.addresses import country_database
from dp_pageviews.sources.site.flagged_day import flag_day, store
from dp_pageviews.sources.site.views import ViewCollector
from dp_pageviews.storage import files
from dp_pageviews.storage.locks import lock

log = logging.getLogger(__name__)

_LOG_ADDRESSES = "Log addresses and not host names, and check site.address_header."

Outcome = Literal["loaded", "already held", "kept"]
"""`kept`: an earlier load has other views, and stays."""


def load_from_site_logs(settings: Settings, site: SiteSettings, day: date) -> None:
    """For the job, whose output reaches a task's log. So it reports no number of lines."""
    if not site.logs or not list_day(settings, CURRENT.table, day).unmarked:
        return
    log.info("%s: loading the access logs", day)
    found = find_logs(site, day)
    logs = [LogFile(file.location) for file in found]
    with reading_logs(settings, site, logs, day) as (pages, views):
        sizes = {str(file): file.info.size for file in find_logs(site, day)}
        if len(sizes) != len(found) or any(sizes.get(str(f), -1) < f.info.size for f in found):
            raise PipelineError("The logs were rotated while they were read. Try again.")
        if missing := awaited_lines(logs, day):
            raise MissingInputError(
                f"The input is not complete. It waits for {missing} (site.logs)."
            )
        if day not in views.days:
            raise InputError(f"The logs have no view of a listed page on {day}.")
        load_day(settings, site, pages, views, logs, day, replace=False)


@contextmanager
def reading_logs(
    settings: Settings, site: SiteSettings, logs: Sequence[LogFile], day: date | None = None
) -> Iterator[tuple[PageList, ViewCollector]]:
    with spark_if_needed(settings, CURRENT.table, others=[file.location for file in logs]):
        pages = read_page_list(settings, site)
        with country_database(settings, site.geoip) as country_of:
            views = ViewCollector(site, pages, country_of, day)
            for file in logs:
                for lines in file.read(site):
                    views.add(lines)
        if views.lines["without_address"] > views.lines["views"]:
            if not views.lines["views"]:
                raise InputError(f"The views have no IP address. {_LOG_ADDRESSES}")
            log.warning("Most views have no IP address, and are left out. %s", _LOG_ADDRESSES)
        yield pages, views


def load_day(
    settings: Settings,
    site: SiteSettings,
    pages: PageList,
    views: ViewCollector,
    logs: Sequence[LogFile],
    day: date,
    *,
    replace: bool,
) -> Outcome:
    for name in servers_behind(logs, day):
        log.warning("%s: %s ends before the day does, so views may be missing", day, name)
    flagged = flag_day(settings, site, pages, day, views.take(day))
    outcome: Outcome = "loaded"
    with lock(settings, "ingest"):
        for _, file in list_day(settings, CURRENT.table, day).data:
            if file.location != loaded_file(settings, day):
                raise InputError(f"{file} did not come from access logs. Remove it.")
        held = _held_day(settings, day, replace=replace)
        if held and held.unit == "device":  # Version 0.3 made no note.
            note_cookie_k(settings, day, held.max_pages)
        if site.unit == "device" and (replace or held is None):
            note_cookie_k(settings, day, flagged.about.max_pages)
        if replace or held is None:
            store(settings, site, flagged)
        else:
            outcome = "already held" if held == flagged.about else "kept"
        for hour in layout.HOURS:
            files.replace(
                layout.hour_folder(settings, CURRENT.table, day, hour) / layout.SUCCESS, b""
            )
    return outcome


def _held_day(settings: Settings, day: date, *, replace: bool) -> LoadedDay | None:
    try:
        return loaded_day(settings, day)
    except InputError:
        if replace:  # A damaged file may be replaced.
            return None
        raise
