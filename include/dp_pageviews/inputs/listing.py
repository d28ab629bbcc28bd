"""What there is of a day's private table, from listings alone."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date

from dp_pageviews.inputs import layout
from dp_pageviews.inputs.contents import Contents, sort_out
from dp_pageviews.policy.eras import Table
from dp_pageviews.policy.url import Location
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.files import File
from dp_pageviews.storage.store import Entry

_HOUR = re.compile(r"(hour=([01]?\d|2[0-3]))(?:/(.+)|$)")


@dataclass(frozen=True)
class DayListing:
    where: str
    hours: dict[int, Contents]
    refused: list[str] = field(default_factory=list)
    is_synthetic: bool = False
    catalog_table: str | None = None
    """Set if the rows must be asked of Spark's catalog, since they are not plain Parquet files."""

    @property
    def data(self) -> list[tuple[int, File]]:
        return [(hour, file) for hour in sorted(self.hours) for file in self.hours[hour].data]

    @property
    def has_data(self) -> bool:
        return bool(self.data or (self.catalog_table and self.hours))

    @property
    def unmarked(self) -> list[int]:
        return [h for h in layout.HOURS if h not in self.hours or not self.hours[h].is_marked]


def list_day(settings: Settings, table: Table, day: date) -> DayListing:
    """For a Hadoop URL or a catalog table, Spark must be running."""
    if name := settings.tables[table]:
        from dp_pageviews.inputs.catalog import list_day_in_catalog

        return list_day_in_catalog(name, day)
    spellings = layout.day_folders(settings, table, day)
    found = [(folder, entries) for folder in spellings if (entries := files.walk(folder))]
    folder, entries = found[0] if found else (spellings[0], [])
    listing = _by_hour(folder, entries)
    for other, _ in found[1:]:
        listing.refused.append(f"{day} is there twice, as {folder} and as {other}. Remove one.")
    return listing


def _by_hour(folder: Location, entries: Iterable[Entry]) -> DayListing:
    inside: dict[tuple[int, str], list[Entry]] = defaultdict(list)
    loose = []
    for entry in entries:
        found = _HOUR.match(entry.name)
        if found and found[3]:
            inside[int(found[2]), found[1]].append(replace(entry, name=found[3]))
        elif not found or entry.size:  # Some tools mark a folder with an empty object.
            loose.append(entry)
    outside = sort_out(folder, loose)
    refused = [
        *outside.refused,
        *(f"{f} is in no folder hour=0 to hour=23. Move or remove it." for f in outside.data),
    ]
    hours: dict[int, Contents] = {}
    for (hour, name), own in inside.items():
        if hour in hours:
            refused.append(f"{folder} has both hour={hour} and hour={hour:02}. Remove one.")
        hours[hour] = sort_out(folder / name, own)
    if hours:
        hours[min(hours)].unfinished += outside.unfinished
        hours[min(hours)].staged += outside.staged
    is_synthetic = any(entry.name == layout.SYNTHETIC for entry in loose)
    return DayListing(str(folder), hours, refused, is_synthetic)


def stamp_of(listing: DayListing, dump: File) -> str:
    """Changes whenever a file is touched."""
    entries = [(-1, dump.entry), *((hour, file.entry) for hour, file in listing.data)]
    return hashlib.sha256(repr([(h, e.name, e.stamp) for h, e in entries]).encode()).hexdigest()


def fingerprint_of(tails: Iterable[tuple[File, bytes]]) -> str:
    """A hash of each file's name, size and end: the dump, then the data by hour and name.

    A copy of the same data keeps its fingerprint, and nothing large is read.
    """
    digest = hashlib.sha256()
    for file, tail in tails:
        name = f"{file.location.parent.name}/{file.location.name}"
        digest.update(f"{name} {file.entry.size}\n".encode(errors="surrogateescape") + tail)
    return digest.hexdigest()
