"""Whether a day's input is complete. The sensors and the job ask the same question."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from typing import Literal

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.day_listing import DayListing
from dp_pageviews.inputs.discovery.folders import list_day_in_folders
from dp_pageviews.policy.eras import Table, era_of
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location

Source = Literal["pageviews", "public_counts"]

_NO_MARKERS = (
    ", which has data but no markers. If it never gets any, set "
    'input.complete_when = "next_day_started"'
)


def needs_spark(settings: Settings, *names: str) -> bool:
    """Whether it takes a JVM to list any of these inputs."""
    return any(
        getattr(settings.tables, name, None) or files.needs_spark(getattr(settings.paths, name))
        for name in names
    )


@contextmanager
def spark_if_needed(
    settings: Settings, *names: str, others: Sequence[Location] = ()
) -> Iterator[None]:
    """Has Spark running for the block, if these inputs need it."""
    if not (needs_spark(settings, *names) or any(map(files.needs_spark, others))):
        yield
        return
    from dp_pageviews.spark.session import spark_application

    with spark_application(settings):
        yield


def list_day(settings: Settings, table: Table, day: date) -> DayListing:
    """For a Hadoop URL or a catalog table, Spark must be running."""
    if settings.tables[table]:
        from dp_pageviews.inputs.discovery.catalog import list_day_in_catalog

        return list_day_in_catalog(settings, table, day)
    return list_day_in_folders(settings, table, day)


def input_named(source: Source, day: date) -> str:
    return era_of(day).table if source == "pageviews" else "pageview_complete"


def needs_job(settings: Settings, source: Source, day: date) -> bool:
    """Whether `missing_input` needs the job's environment: for Spark, or to parse access logs."""
    reads_logs = source == "pageviews" and settings.site is not None and bool(settings.site.logs)
    return reads_logs or needs_spark(settings, input_named(source, day))


def missing_input(settings: Settings, source: Source, day: date) -> str | None:
    """What the day is waiting for, in words."""
    with spark_if_needed(settings, input_named(source, day)):
        if settings.site:
            return _missing_for_site(settings, settings.site, source, day)
        if source == "public_counts":
            return None if layout.find_dump(settings, day) else str(layout.dump_path(settings, day))
        table = era_of(day).table
        return missing_part(settings, table, day, list_day(settings, table, day))


def _missing_for_site(
    settings: Settings, site: SiteSettings, source: Source, day: date
) -> str | None:
    if source == "public_counts":
        return None if files.exists(site.pages) else str(site.pages)
    if not list_day(settings, "pageview_actor", day).unmarked:
        return None
    if not site.logs:
        return f"`dp-pageviews ingest --kind access-log` to load {day}"
    from dp_pageviews.inputs.site.coverage import awaited_in_site_logs

    return awaited_in_site_logs(site, day)


def missing_part(settings: Settings, table: Table, day: date, listing: DayListing) -> str | None:
    if listing.refused:
        return None  # Waiting would not help. The job refuses it by name.
    hours, where = listing.hours, listing.where
    unfinished = [file for hour in hours.values() for file in hour.unfinished]
    if not listing.unmarked:
        missing = []
    elif settings.tables[table] or settings.input.complete_when == "markers":
        missing = listing.unmarked
        if listing.data and len(missing) == len(layout.HOURS):
            where += _NO_MARKERS
    else:
        missing = [hour for hour in listing.unmarked if not (hour in hours and hours[hour].data)]
        missing = [] if settings.input.allow_empty_hours and listing.data else missing
        unfinished += [
            file for hour in hours.values() if not hour.is_marked for file in hour.staged
        ]
        following = day + timedelta(days=1)
        if not (missing or unfinished or list_day(settings, table, following).has_data):
            return f"the first file of {following}, which shows that {where} is complete"
    if missing:
        return f"{layout.name_hours(missing)} of {where}"
    return f"{unfinished[0]}, which is still being written" if unfinished else None


def complete_listing(settings: Settings, table: Table, day: date) -> DayListing:
    listing = list_day(settings, table, day)
    if refused := [*listing.refused, *(r for hour in listing.hours.values() for r in hour.refused)]:
        raise InputError(refused[0])
    if settings.site and listing.unmarked:
        raise InputError(
            f"{day} is not loaded. Run `dp-pageviews ingest --kind access-log`, or set site.logs."
        )
    if waiting := missing_part(settings, table, day, listing):
        by_markers = settings.input.complete_when == "markers" and not settings.tables[table]
        if by_markers and listing.unmarked:
            nothing = "" if listing.data else " There is no data either."
            raise InputError(f"There is no {layout.SUCCESS} marker for {waiting}.{nothing}")
        raise InputError(f"The input is not complete. It waits for {waiting}.")
    return listing
