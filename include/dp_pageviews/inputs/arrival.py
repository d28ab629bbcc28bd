"""Whether a day's input is whole. The sensors and the job ask the same question."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from typing import Literal

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.listing import DayListing, list_day
from dp_pageviews.policy.eras import Table, era_of
from dp_pageviews.policy.url import Location
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files

Source = Literal["pageviews", "public_counts"]

_NO_MARKERS = (
    ", which has data but no markers. If it never gets any, set "
    'input.complete_when = "next_day_started"'
)


def needs_spark(settings: Settings, *names: str) -> bool:
    """Whether it takes a JVM to list any of these inputs."""
    return any(
        getattr(settings.tables, name, None) or files.is_hadoop(getattr(settings.paths, name))
        for name in names
    )


@contextmanager
def reaching(settings: Settings, *names: str, others: Sequence[Location] = ()) -> Iterator[None]:
    """Has Spark running for the block, if these inputs need it."""
    if not (needs_spark(settings, *names) or any(map(files.is_hadoop, others))):
        yield
        return
    from dp_pageviews.spark.session import spark_application

    with spark_application(settings):
        yield


def input_named(source: Source, day: date) -> str:
    return era_of(day).table if source == "pageviews" else "pageview_complete"


def missing_input(settings: Settings, source: Source, day: date) -> str | None:
    """What the day is waiting for, in words."""
    with reaching(settings, input_named(source, day)):
        if source == "public_counts":
            return None if layout.find_dump(settings, day) else str(layout.dump_path(settings, day))
        table = era_of(day).table
        return awaited(settings, table, day, list_day(settings, table, day))


def awaited(settings: Settings, table: Table, day: date, listing: DayListing) -> str | None:
    if listing.refused:
        return None  # Waiting would not help. The job refuses it by name.
    hours, where = listing.hours, listing.where
    unfinished = [file for own in hours.values() for file in own.unfinished]
    if not listing.unmarked:
        missing = []
    elif settings.tables[table] or settings.input.complete_when == "markers":
        missing = listing.unmarked
        if listing.data and len(missing) == len(layout.HOURS):
            where += _NO_MARKERS
    else:
        missing = [hour for hour in listing.unmarked if not (hour in hours and hours[hour].data)]
        missing = [] if settings.input.allow_empty_hours and listing.data else missing
        unfinished += [file for own in hours.values() if not own.is_marked for file in own.staged]
        following = day + timedelta(days=1)
        if not (missing or unfinished or list_day(settings, table, following).has_data):
            return f"the first file of {following}, which shows that {where} is whole"
    if missing:
        return f"{layout.name_hours(missing)} of {where}"
    return f"{unfinished[0]}, which is still being written" if unfinished else None


def whole_listing(settings: Settings, table: Table, day: date) -> DayListing:
    listing = list_day(settings, table, day)
    if refused := [*listing.refused, *(r for own in listing.hours.values() for r in own.refused)]:
        raise InputError(refused[0])
    if waiting := awaited(settings, table, day, listing):
        by_markers = settings.input.complete_when == "markers" and not settings.tables[table]
        if by_markers and listing.unmarked:
            nothing = "" if listing.data else " There is no data either."
            raise InputError(f"There is no {layout.SUCCESS} marker for {waiting}.{nothing}")
        raise InputError(f"The input is not whole. It waits for {waiting}.")
    return listing
