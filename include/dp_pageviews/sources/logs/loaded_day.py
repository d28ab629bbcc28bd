"""A day that was loaded from access logs. It is one file, so that two loads can never be mixed."""

import re
from collections.abc import Iterator
from datetime import date, datetime
from typing import TYPE_CHECKING, Literal

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.stored_views import expire_views
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import Stored

if TYPE_CHECKING:
    import pyarrow as pa

FOOTER_KEY = "dp_pageviews"
OF_FIRST_VIEWS = ("is_first", "referrer", "device", "depth")
_LOADED = re.compile(r"year=(\d+)/month=(\d+)/day=(\d+)/hour=0/access-log\.parquet")


class LoadedDay(Stored):
    """How the views were flagged. It lies in the file's own footer."""

    format_version: int = 2
    site: str
    unit: Literal["device", "visitor"]
    max_pages: int
    digest: str
    """A hash of the views."""

    @property
    def lacks(self) -> tuple[str, ...]:
        """Version 1 has no view of an unlisted page, and none of these columns."""
        return OF_FIRST_VIEWS if self.format_version == 1 else ()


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


def loaded_views(settings: Settings, day: date) -> Iterator["pa.Table"]:
    """Gives the columns of `Keys.table_of`."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    names = ["page_id", "geocoded_data", "x_analytics_map", "page_number"]
    with files.reading(loaded_file(settings, day)) as stream:
        parquet = pq.ParquetFile(stream, page_checksum_verification=True)
        others = [name for name in OF_FIRST_VIEWS if name in parquet.schema_arrow.names]
        for group in range(parquet.num_row_groups):
            rows = parquet.read_row_group(group, [*names, *others])
            flag = pc.map_lookup(rows["x_analytics_map"], "include_pv", "first")
            yield pa.table(
                {
                    "page_id": rows["page_id"],
                    "country": pc.map_lookup(rows["geocoded_data"], "country_code", "first"),
                    "number": rows["page_number"],
                    "flag": pc.equal(flag, "1"),
                    "is_first": pc.equal(rows["page_number"], 1),
                    **{name: rows[name] for name in others},
                }
            )


def loaded_days(settings: Settings) -> set[date]:
    days = set()
    for file in files.walk(settings.paths.pageview_actor):
        if found := _LOADED.fullmatch(file.name):
            days.add(date(*map(int, found.groups())))
    return days


def expire_loaded_days(settings: Settings, now: datetime) -> int:
    return expire_views(settings, sorted(loaded_days(settings)), now)
