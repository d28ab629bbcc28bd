"""Where a day's input lies, and whether it has arrived."""

import hashlib
import io
from datetime import date
from pathlib import Path

from dp_pageviews.policy.eras import Table
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files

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
    return [
        folder / e.name for e in files.walk(folder) if "/" not in e.name and e.name[0] not in "_."
    ]


def has_data(settings: Settings, table: Table, day: date) -> bool:
    return any(data_files(hour_folder(settings, table, day, hour)) for hour in HOURS)


def missing_hours(settings: Settings, table: Table, day: date) -> list[int]:
    return [h for h in HOURS if not files.exists(hour_folder(settings, table, day, h) / SUCCESS)]


def name_hours(hours: list[int]) -> str:
    if len(hours) == len(HOURS):
        return "all 24 hours"
    return ("hour " if len(hours) == 1 else "hours ") + ", ".join(map(str, hours))


def is_synthetic(settings: Settings, table: Table, day: date) -> bool:
    return files.exists(day_folder(settings, table, day) / SYNTHETIC)


def fingerprint(settings: Settings, table: Table, day: date) -> str | None:
    """A hash of each file's name, size and end, or None unless the whole input is there.

    The end of a file holds Parquet's statistics or bzip2's checksum, so a copy of the same data
    keeps its fingerprint and nothing large is read.
    """
    dump = dump_path(settings, day)
    if missing_hours(settings, table, day) or not files.exists(dump):
        return None
    digest = hashlib.sha256()
    for file in [
        dump,
        *(f for h in HOURS for f in data_files(hour_folder(settings, table, day, h))),
    ]:
        with files.reading(file) as stream:
            size = stream.seek(0, io.SEEK_END)
            stream.seek(max(0, size - _TAIL_BYTES))
            digest.update(f"{file.parent.name}/{file.name} {size}\n".encode() + stream.read())
    return digest.hexdigest()
