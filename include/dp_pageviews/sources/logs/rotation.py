"""Finding a site's logs, and what their names say about their order."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from fnmatch import fnmatchcase
from functools import lru_cache

from dp_pageviews.settings import SiteSettings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location

_COMPRESSION = re.compile(r"\.(gz|bz2|xz|zst)$")
_STAMP = re.compile(r"(20\d\d)[-._]?(\d\d)[-._]?(\d\d)|\d{6}")
_NUMBER = re.compile(r"\.(\d{1,3})(?:\.log)?$")
_DATED_FOLDERS = re.compile(r"/(?:\w+=)?20\d\d(?:[-/]?(?:\w+=)?\d\d){1,3}(?=/|$)")
_CADDYS_STAMP = re.compile(r"-\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d\.\d{3}(?:-[a-z]+)?(?=\.)")


@dataclass(frozen=True)
class LogName:
    series: str
    """The same for one server's log and for all of its rotated files."""
    number: int | None = None
    """This is 0 for the file that is being written.

    None for one with a date or a time in its name.
    """
    day: date | None = None


@lru_cache(1 << 20)
def name_of(file: Location) -> LogName:
    folder = _DATED_FOLDERS.sub("", str(file.parent))
    name = _COMPRESSION.sub("", file.name)
    if stamp := _STAMP.search(name):
        day = None
        with suppress(TypeError, ValueError):
            day = date(*map(int, stamp.groups()))
        return LogName(_series(folder, name[: stamp.start()]), day=day)
    if folder != str(file.parent):
        return LogName(_series(folder, name))
    if number := _NUMBER.search(name):
        return LogName(_series(folder, name[: number.start()]), int(number[1]))
    return LogName(_series(folder, name), 0)


def _series(folder: str, name: str) -> str:
    return f"{folder}/{name.rstrip('-._').removesuffix('.log')}"


def find_logs(site: SiteSettings) -> list[files.File]:
    found = {str(place): place for pattern in site.logs for place in _with_rolled_files(pattern)}
    return [files.File(place, info) for place in found.values() if (info := files.info(place))]


def _with_rolled_files(pattern: Location) -> list[Location]:
    """Caddy puts a time into the middle of a name, where `access.log*` does not expect one."""
    found = _matching(pattern)
    if not pattern.name.endswith("*") or ".log" not in pattern.name:
        return found
    for file in _matching(pattern.parent / "*"):
        if fnmatchcase(_CADDYS_STAMP.sub("", file.name), pattern.name):
            found.append(file)
    return found


def _matching(pattern: Location) -> list[Location]:
    if not re.search(r"[*\[]", str(pattern)):
        return [pattern]
    folders = [folder for folder in _matching(pattern.parent) if not files.exists(folder)]
    found = []
    for folder in folders:
        found += [folder / name for name in files.names(folder) if _is_like(name, pattern.name)]
    return found


def _is_like(name: str, pattern: str) -> bool:
    """Brackets may be a pattern, or a part of the name."""
    return fnmatchcase(name, pattern) or (
        "[" in name and fnmatchcase(name, pattern.replace("[", "[[]"))
    )
