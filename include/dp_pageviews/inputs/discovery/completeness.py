"""Whether a day's input is complete. The sensors and the job ask the same question."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, timedelta

from dp_pageviews.errors import InputError, MissingInputError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.day_listing import DayListing
from dp_pageviews.inputs.discovery.folders import list_day_in_folders
from dp_pageviews.policy.eras import Table
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.files import File
from dp_pageviews.storage.locations import Location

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


def missing_part(settings: Settings, table: Table, day: date, listing: DayListing) -> str | None:
    if listing.refused:
        return None  # Waiting would not help. The job refuses it by name.
    unfinished = [file for hour in listing.hours.values() for file in hour.unfinished]
    if listing.unmarked and not _goes_by_markers(settings, table):
        return _missing_without_markers(settings, table, day, listing, unfinished)
    if listing.unmarked:
        has_no_markers = listing.data and len(listing.unmarked) == len(layout.HOURS)
        advice = _NO_MARKERS if has_no_markers else ""
        return f"{layout.name_hours(listing.unmarked)} of {listing.where}{advice}"
    return _still_written(unfinished)


def _missing_without_markers(
    settings: Settings, table: Table, day: date, listing: DayListing, unfinished: list[File]
) -> str | None:
    hours = listing.hours
    empty = [hour for hour in listing.unmarked if not (hour in hours and hours[hour].data)]
    if empty and not (settings.input.allow_empty_hours and listing.data):
        return f"{layout.name_hours(empty)} of {listing.where}"
    staged = [file for hour in hours.values() if not hour.is_marked for file in hour.staged]
    if unfinished or staged:
        return _still_written([*unfinished, *staged])
    following = day + timedelta(days=1)
    if list_day(settings, table, following).has_data:
        return None
    return f"the first file of {following}, which shows that {listing.where} is complete"


def _still_written(unfinished: Sequence[File]) -> str | None:
    return f"{unfinished[0]}, which is still being written" if unfinished else None


def _goes_by_markers(settings: Settings, table: Table) -> bool:
    """A catalog's partition counts as a marker."""
    return bool(settings.tables[table]) or settings.input.complete_when == "markers"


def complete_listing(settings: Settings, table: Table, day: date) -> DayListing:
    listing = list_day(settings, table, day)
    if refused := [*listing.refused, *(r for hour in listing.hours.values() for r in hour.refused)]:
        raise InputError(refused[0])
    if waiting := missing_part(settings, table, day, listing):
        by_markers = settings.input.complete_when == "markers" and not settings.tables[table]
        if by_markers and listing.unmarked:
            nothing = "" if listing.data else " There is no data either."
            raise MissingInputError(f"There is no {layout.SUCCESS} marker for {waiting}.{nothing}")
        raise MissingInputError(f"The input is not complete. It waits for {waiting}.")
    return listing
