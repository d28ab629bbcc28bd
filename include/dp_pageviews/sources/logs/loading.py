"""Loading a day from access logs. A day is loaded at once, and is never added to."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import Literal

from dp_pageviews.errors import InputError, PipelineError
from dp_pageviews.guarantee.bound import note_cookie_k, noted_ks
from dp_pageviews.guarantee.journal import Journal
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.completeness import list_day, spark_if_needed
from dp_pageviews.policy.eras import CURRENT, name_days
from dp_pageviews.policy.guarantee import largest_k
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.logs.addresses import country_database
from dp_pageviews.sources.logs.coverage import Coverage, is_being_written
from dp_pageviews.sources.logs.doubts import refuse_doubtful_day, refuse_misread_logs
from dp_pageviews.sources.logs.flagged_day import flag_day, store
from dp_pageviews.sources.logs.loaded_day import LoadedDay, loaded_day, loaded_file
from dp_pageviews.sources.logs.log_files import LogFile
from dp_pageviews.sources.logs.site_logs import SiteLogs
from dp_pageviews.sources.logs.views import ViewCollector
from dp_pageviews.sources.site.list_changes import read_steady_list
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


def load_days(
    settings: Settings, site: SiteSettings, days: Sequence[date]
) -> dict[date, PipelineError]:
    """Loads the days that are not loaded yet, reading each file of site.logs once.

    Returns the failures. It reports no number of lines, since its output reaches a task's log.
    """
    days = [day for day in days if site.logs and list_day(settings, CURRENT.table, day).unmarked]
    if not days:
        return {}
    log.info("%s: loading the access logs", name_days(days))
    with collecting(settings, site, lambda day: day in days) as views:
        logs = SiteLogs(settings, site)
        coverage = logs.survey(min(days), views.add)
        return load_covered(settings, site, logs, coverage, views, days)


def load_for_preview(
    settings: Settings, trial: Settings, site: SiteSettings, day: date
) -> dict[str, int]:
    """Loads one day into `trial`. Returns how many requests for pages were dropped, and why."""
    with collecting(settings, site, lambda each: each == day) as views:
        logs = SiteLogs(settings, site)
        coverage = logs.survey(day, views.add, save=False)
        for error in load_covered(trial, site, logs, coverage, views, [day]).values():
            raise error
    lines = views.lines_of(day)
    return {reason: lines[kind] for kind, reason in _REASONS.items()}


def load_covered(
    settings: Settings,
    site: SiteSettings,
    logs: SiteLogs,
    coverage: Coverage,
    views: ViewCollector,
    days: Sequence[date],
) -> dict[date, PipelineError]:
    errors = {day: error for day in days if (error := coverage.error_for(day))}
    covered = [day for day in days if day not in errors]
    logs.read_rest(set(covered), views.add)
    if covered:
        refuse_misread_logs(views.lines)
    for day in covered:
        try:
            load_day(settings, site, views, coverage, day, replace=False)
        except PipelineError as error:
            errors[day] = error
    return errors


def awaited_in_site_logs(settings: Settings, site: SiteSettings, day: date) -> str | None:
    coverage = SiteLogs(settings, site).survey(day, lambda lines: None)
    if faulty := coverage.faulty_file(day):
        if is_being_written(faulty):
            return f"the rest of {faulty.location}, which is being written"
        raise faulty.fault or InputError
    return coverage.awaited(day)


@contextmanager
def collecting(
    settings: Settings, site: SiteSettings, is_wanted: Callable[[date], bool] = lambda day: True
) -> Iterator[ViewCollector]:
    pages = read_steady_list(settings, site)
    with country_database(settings, site.geoip) as country_of:
        yield ViewCollector(settings, site, pages, country_of, is_wanted)


@contextmanager
def reading_logs(
    settings: Settings, site: SiteSettings, logs: Sequence[LogFile]
) -> Iterator[ViewCollector]:
    """Reads all of these files."""
    places = [file.location for file in logs]
    with (
        spark_if_needed(settings, CURRENT.table, others=places),
        collecting(settings, site) as views,
    ):
        for file in logs:
            for lines in file.read(site):
                views.add(lines)
        refuse_misread_logs(views.lines)
        yield views


def load_day(
    settings: Settings,
    site: SiteSettings,
    views: ViewCollector,
    coverage: Coverage,
    day: date,
    *,
    replace: bool,
) -> Outcome:
    for name in coverage.servers_that_start_late(day):
        log.warning("%s: %s starts after the day does, so views may be missing", day, name)
    k = settings.eras.current.max_pages_on(day)
    groups = views.take(day)
    cookie_k = max(k, noted_ks(settings).get(day, 0))
    refuse_doubtful_day(settings, site, views.lines_of(day), groups, cookie_k)
    flagged = flag_day(site, views, day, groups, k)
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
