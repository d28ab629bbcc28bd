"""A day that was loaded from access logs. It is one file, so that two loads can never be mixed."""

import re
from datetime import date, datetime, timedelta

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.policy.mechanism import Unit
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import Stored

FOOTER_KEY = "dp_pageviews"
_LOADED = re.compile(r"year=(\d+)/month=(\d+)/day=(\d+)/hour=0/access-log\.parquet")


class LoadedDay(Stored):
    """How the views were flagged. It lies in the file's own footer."""

    site: str
    unit: Unit
    max_pages: int
    digest: str
    """Of the views."""


def loaded_file(settings: Settings, day: date) -> Location:
    return layout.hour_folder(settings, "pageview_actor", day, 0) / "access-log.parquet"


def loaded_day(settings: Settings, day: date) -> LoadedDay | None:
    import pyarrow.parquet as pq  # Airflow may lack it.

    if not (info := files.info(file := loaded_file(settings, day))):
        return None
    try:
        footer = pq.read_metadata(files.RangeReader(file, info.size)).metadata[FOOTER_KEY.encode()]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file} is damaged. Delete it, and load the day again.") from None
    return LoadedDay.from_bytes(footer, file)


def expire_loaded_days(settings: Settings, now: datetime) -> int:
    """Deletes days after input.retention_days, but not within input.grace_days of their load."""
    limits = settings.input
    due = []
    for file in files.walk(settings.paths.pageview_actor):
        if found := _LOADED.fullmatch(file.name):
            day = date(*map(int, found.groups()))
            age = timedelta(seconds=now.timestamp() - file.modified)
            if (now.date() - day).days >= limits.retention_days and age.days >= limits.grace_days:
                due.append(layout.day_folder(settings, "pageview_actor", day))
    return files.for_each_despite_errors(files.delete, due)
