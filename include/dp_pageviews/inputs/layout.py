"""Where a day's input lies."""

from datetime import date

from dp_pageviews.errors import UsageError
from dp_pageviews.policy.eras import Table
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location

HOURS = range(24)
SUCCESS = "_SUCCESS"
SYNTHETIC = "_SYNTHETIC"


def day_folder(settings: Settings, table: Table, day: date) -> Location:
    """Returns the day's folder, in the spelling that we write."""
    return day_folders(settings, table, day)[0]


def day_folders(settings: Settings, table: Table, day: date) -> list[Location]:
    """Returns the day's folder, in every spelling that we read."""
    months, days = (dict.fromkeys((f"{n}", f"{n:02}")) for n in (day.month, day.day))
    root = settings.paths.table(table)
    return [root / f"year={day.year}/month={m}/day={d}" for m in months for d in days]


def hour_folder(settings: Settings, table: Table, day: date, hour: int) -> Location:
    return day_folder(settings, table, day) / f"hour={hour}"


def dump_path(settings: Settings, day: date) -> Location:
    """Returns the dump's path, as Wikimedia names it."""
    return settings.paths.pageview_complete / f"{day:%Y/%Y-%m}/pageviews-{day:%Y%m%d}-user.bz2"


def find_dump(settings: Settings, day: date) -> files.File | None:
    path = dump_path(settings, day)
    for suffix in (".bz2", ".gz", "", ".txt"):
        candidate = path.parent / (path.name.removesuffix(".bz2") + suffix)
        if entry := files.info(candidate):
            return files.File(candidate, entry)
    return None


def data_files(folder: Location) -> list[Location]:
    """Returns the data files directly in a folder that we write.

    A name with `_` or `.` first is bookkeeping.
    """
    names = (entry.name for entry in files.walk(folder))
    return [folder / name for name in names if "/" not in name and name[0] not in "_."]


def refuse_to_write_table(settings: Settings, table: Table | None) -> None:
    if settings.site:
        raise UsageError(
            "This home has [site], so it reads only that site's logs or events. Use another home."
        )
    if table and settings.tables[table]:
        raise UsageError(f"tables.{table} names a catalog table, which is only ever read.")


def name_hours(hours: list[int]) -> str:
    if len(hours) == len(HOURS):
        return "all 24 hours"
    return ("hour " if len(hours) == 1 else "hours ") + ", ".join(map(str, hours))
