"""Loading a day from access logs. A day is loaded at once, and is never added to."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from functools import cache
from typing import Literal

from dp_pageviews.errors import InputError, MissingInputError, PipelineError
from dp_pageviews.guarantee.bound import note_cookie_k, noted_ks
from dp_pageviews.guarantee.journal import Journal
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.completeness import list_day, spark_if_needed
from dp_pageviews.policy.eras import CURRENT, name_days, today
from dp_pageviews.policy.guarantee import largest_k
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.logs.addresses import country_database
from dp_pageviews.sources.logs.coverage import (
    awaited_lines,
    days_reached,
    faulty_file,
    is_being_written,
    servers_behind,
    servers_that_start_late,
)
from dp_pageviews.sources.logs.doubts import refuse_doubtful_day, refuse_misread_logs
from dp_pageviews.sources.logs.flagged_day import flag_day, store
from dp_pageviews.sources.logs.loaded_day import LoadedDay, loaded_day, loaded_file
from dp_pageviews.sources.logs.log_files import LogFile
from dp_pageviews.sources.logs.rotation import find_logs
from dp_pageviews.sources.logs.views import ViewCollector
from dp_pageviews.sources.site.page_list import PageList
from dp_pageviews.sources.site.sitemaps import read_page_list
from dp_pageviews.storage import files
from dp_pageviews.storage.locks import lock

log = logging.getLogger(__name__)

Outcome = Literal["loaded", "already held", "kept"]
"""`kept`: an earlier load has other views, and stays."""
_REASONS = {
    "other_host": "for another host",
    "without_host": "without a host",
    "unlisted": "for a page that is not listed",
    "bots": "from a bot",
    "prefetched": "fetched in advance by a browser",
    "without_address": "without an address",
    "ignored": "from an ignored network",
}


def load_from_site_logs(settings: Settings, site: SiteSettings, day: date) -> None:
    """Loads a day for the job, whose output reaches a task's log.

    So it reports no number of lines.
    """
    for error in load_days(settings, site, [day]).values():
        raise error


def load_days(
    settings: Settings, site: SiteSettings, days: Sequence[date]
) -> dict[date, PipelineError]:
    """Loads the days that are not loaded yet, reading each file of site.logs once.

    Returns the failures.
    """
    days = [day for day in days if site.logs and list_day(settings, CURRENT.table, day).unmarked]
    if not days:
        return {}
    log.info("%s: loading the access logs", name_days(days))
    errors = {}
    with reading_site_logs(settings, site, min(days), lambda day: day in days) as (
        logs,
        pages,
        views,
    ):
        for day in days:
            try:
                require_complete(site, logs, day)
                load_day(settings, site, pages, views, logs, day, replace=False)
            except PipelineError as error:
                errors[day] = error
    return errors


def load_for_preview(settings: Settings, site: SiteSettings, day: date) -> dict[str, int]:
    """Loads one day. Returns how many of its requests for pages were dropped, by the reason."""
    with reading_site_logs(settings, site, day, lambda each: each == day) as (logs, pages, views):
        require_complete(site, logs, day)
        load_day(settings, site, pages, views, logs, day, replace=False)
    lines = views.lines_of(day)
    return {reason: lines[kind] for kind, reason in _REASONS.items()}


def load_complete_days(
    settings: Settings, site: SiteSettings, is_wanted: Callable[[date], bool]
) -> dict[date, PipelineError]:
    """Every wanted day that site.logs cover and that is not loaded yet. Returns the failures."""
    if not site.logs:
        return {}

    @cache
    def is_needed(day: date) -> bool:
        is_releasable = CURRENT.first_day <= day < today() and is_wanted(day)
        return is_releasable and bool(list_day(settings, CURRENT.table, day).unmarked)

    errors = {}
    with reading_site_logs(settings, site, CURRENT.first_day, is_needed) as (logs, pages, views):
        if not logs:
            raise InputError("site.logs matches no file.")
        faults = [file.fault for file in logs if file.fault]
        if faults and not any(file.readable for file in logs):
            raise faults[0]
        for fault in faults:
            log.warning("%s", fault)
        for day in filter(is_needed, days_reached(site, logs)):
            try:
                require_complete(site, logs, day)
                load_day(settings, site, pages, views, logs, day, replace=False)
            except MissingInputError as error:
                log.info("%s: %s", day, error)
            except PipelineError as error:
                errors[day] = error
    return errors


@contextmanager
def reading_site_logs(
    settings: Settings, site: SiteSettings, first: date, is_wanted: Callable[[date], bool]
) -> Iterator[tuple[list[LogFile], PageList, ViewCollector]]:
    """The files of site.logs that may have lines from `first` on."""
    found = find_logs(site, first)
    logs = [LogFile(file.location) for file in found]
    with reading_logs(settings, site, logs, is_wanted) as (pages, views):
        sizes = {str(file): file.info.size for file in find_logs(site, first)}
        if len(sizes) != len(found) or any(sizes.get(str(f), -1) < f.info.size for f in found):
            raise PipelineError("The logs were rotated while they were read. Try again.")
        yield logs, pages, views


def require_complete(site: SiteSettings, logs: Sequence[LogFile], day: date) -> None:
    if (faulty := faulty_file(logs, day)) and faulty.fault:
        if is_being_written(faulty):
            raise PipelineError(f"{faulty.fault} It may still be being written. Try again.")
        raise faulty.fault
    if missing := awaited_lines(site, logs, day):
        raise MissingInputError(f"The input is not complete. It waits for {missing} (site.logs).")


@contextmanager
def reading_logs(
    settings: Settings,
    site: SiteSettings,
    logs: Sequence[LogFile],
    is_wanted: Callable[[date], bool] = lambda day: True,
) -> Iterator[tuple[PageList, ViewCollector]]:
    with spark_if_needed(settings, CURRENT.table, others=[file.location for file in logs]):
        pages = read_page_list(settings, site)
        with country_database(settings, site.geoip) as country_of:
            views = ViewCollector(site, pages, country_of, is_wanted)
            for file in logs:
                for lines in file.read(site):
                    views.add(lines)
        refuse_misread_logs(views.lines)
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
    for name in servers_that_start_late(logs, day):
        log.warning("%s: %s starts after the day does, so views may be missing", day, name)
    k = settings.eras.current.max_pages_on(day)
    groups = views.take(day)
    cookie_k = max(k, noted_ks(settings).get(day, 0))
    refuse_doubtful_day(settings, site, views.lines_of(day), groups, cookie_k)
    flagged = flag_day(site, pages, day, groups, k)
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
            _warn_if_understated(settings, day, flagged.about.max_pages)
        if replace or held is None:
            store(settings, site, flagged)
        else:
            outcome = "already held" if held == flagged.about else "kept"
        for hour in layout.HOURS:
            files.replace(
                layout.hour_folder(settings, CURRENT.table, day, hour) / layout.SUCCESS, b""
            )
    return outcome


def _warn_if_understated(settings: Settings, day: date, k: int) -> None:
    if 0 < largest_k(Journal(settings, day).costs) < k:
        log.warning(
            "%s is published for a smaller k than %d. Run `dp-pageviews restate` on it.", day, k
        )


def _held_day(settings: Settings, day: date, *, replace: bool) -> LoadedDay | None:
    try:
        return loaded_day(settings, day)
    except InputError:
        if replace:  # A damaged file may be replaced.
            return None
        raise
