"""Listing a day of a table that lies in year=/month=/day=/hour= folders."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import date

from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.day_listing import DayListing
from dp_pageviews.inputs.discovery.delta import live_files
from dp_pageviews.inputs.discovery.partition_files import PartitionFiles, classify_files
from dp_pageviews.inputs.discovery.table_formats import (
    DELTA_LOG,
    STREAM_LOG,
    committed_files,
    files_of_stream,
    format_below,
    format_of,
)
from dp_pageviews.policy.eras import Table
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.files import File
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.store import FileInfo

_HOUR = re.compile(r"(hour=([01]?\d|2[0-3]))(?:/(.+)|$)")


def list_day_in_folders(settings: Settings, table: Table, day: date) -> DayListing:
    spellings = layout.day_folders(settings, table, day)
    found = [(folder, found_files) for folder in spellings if (found_files := files.walk(folder))]
    folder, found_files = found[0] if found else (spellings[0], [])
    refused = [
        f"{day} is there twice, as {folder} and as {other}. Remove one." for other, _ in found[1:]
    ]
    root = settings.paths.table(table)
    table_format = None
    if table not in settings.input.only_live_files:
        table_format = format_of(root) or format_below(folder, found_files)
        found_files, uncommitted = committed_files(folder, found_files, table)
        refused += uncommitted
    if table_format is None:
        listing = _by_hour(folder, found_files)
    elif table_format.marker == STREAM_LOG:
        listing = _by_hour(folder, _of_stream(table_format.root, found_files))
    elif table_format.marker == DELTA_LOG and _is_inside(root, table_format.root):
        listing = _by_hour(folder, _markers_among(found_files))
        _add_live_files(listing, root, live_files(settings, table_format.root, day))
    else:
        return DayListing(str(folder), {}, [table_format.refusal(table)])
    listing.refused.extend(refused)
    return listing


def _of_stream(root: Location, found_files: Iterable[FileInfo]) -> list[FileInfo]:
    """Returns the markers, and the files that the stream's log has committed."""
    live = {*files_of_stream(root), layout.SUCCESS}
    return [file for file in found_files if file.name.rpartition("/")[2] in live]


def _markers_among(found_files: Iterable[FileInfo]) -> list[FileInfo]:
    return [file for file in found_files if file.name.endswith(layout.SUCCESS)]


def _add_live_files(listing: DayListing, root: Location, live: Iterable[tuple[int, File]]) -> None:
    for hour, file in live:
        if _is_inside(file.location, root):
            listing.hours.setdefault(hour, PartitionFiles()).data.append(file)


def _is_inside(location: Location, folder: Location) -> bool:
    return f"{location}/".startswith(f"{folder}/")


def _by_hour(folder: Location, found_files: Iterable[FileInfo]) -> DayListing:
    inside: dict[tuple[int, str], list[FileInfo]] = defaultdict(list)
    loose = []
    for file in found_files:
        found = _HOUR.match(file.name)
        if found and found[3]:
            inside[int(found[2]), found[1]].append(replace(file, name=found[3]))
        elif not found or file.size:  # Some tools mark a folder with an empty object.
            loose.append(file)
    outside = classify_files(folder, loose)
    refused = [
        *outside.refused,
        *(f"{f} is in no folder hour=0 to hour=23. Move or remove it." for f in outside.data),
    ]
    hours: dict[int, PartitionFiles] = {}
    for (hour, name), hour_files in inside.items():
        if hour in hours:
            refused.append(f"{folder} has both hour={hour} and hour={hour:02}. Remove one.")
        hours[hour] = classify_files(folder / name, hour_files)
    if hours:
        hours[min(hours)].unfinished += outside.unfinished
        hours[min(hours)].staged += outside.staged
    is_synthetic = any(file.name == layout.SYNTHETIC for file in loose)
    return DayListing(str(folder), hours, refused, is_synthetic)
