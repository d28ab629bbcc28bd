"""Where a day's input lies, and whether it has arrived. Needs only the standard library."""

import hashlib
from datetime import date
from pathlib import Path

from dp_pageviews.policy.eras import Table
from dp_pageviews.settings import Settings

HOURS = range(24)
SUCCESS = "_SUCCESS"
SYNTHETIC = "_SYNTHETIC"
_TAIL_BYTES = 1 << 16


def day_folder(settings: Settings, table: Table, day: date) -> Path:
    return settings.paths.table(table) / f"year={day.year}/month={day.month}/day={day.day}"


def hour_folder(settings: Settings, table: Table, day: date, hour: int) -> Path:
    return day_folder(settings, table, day) / f"hour={hour}"


def dump_path(settings: Settings, day: date) -> Path:
    return settings.paths.pageview_complete / f"{day:%Y/%Y-%m}/pageviews-{day:%Y%m%d}-user.bz2"


def data_files(folder: Path) -> list[Path]:
    """What Spark would read there: names that start with `_` or `.` are bookkeeping."""
    if not folder.is_dir():
        return []
    return sorted(p for p in folder.iterdir() if p.is_file() and p.name[0] not in "_.")


def missing_hours(settings: Settings, table: Table, day: date) -> list[int]:
    return [h for h in HOURS if not (hour_folder(settings, table, day, h) / SUCCESS).is_file()]


def name_hours(hours: list[int]) -> str:
    if len(hours) == len(HOURS):
        return "all 24 hours"
    return ("hour " if len(hours) == 1 else "hours ") + ", ".join(map(str, hours))


def is_synthetic(settings: Settings, table: Table, day: date) -> bool:
    return (day_folder(settings, table, day) / SYNTHETIC).exists()


def fingerprint(settings: Settings, table: Table, day: date) -> str | None:
    """A hash of each file's name, size and end, or None unless the whole input is there.

    The end of a file holds Parquet's statistics or bzip2's checksum, so a copy of the same data
    keeps its fingerprint and nothing large is read.
    """
    dump = dump_path(settings, day)
    if missing_hours(settings, table, day) or not dump.is_file():
        return None
    digest = hashlib.sha256()
    for file in [
        dump,
        *(f for h in HOURS for f in data_files(hour_folder(settings, table, day, h))),
    ]:
        size = file.stat().st_size
        with file.open("rb") as stream:
            stream.seek(max(0, size - _TAIL_BYTES))
            digest.update(f"{file.parent.name}/{file.name} {size}\n".encode() + stream.read())
    return digest.hexdigest()
