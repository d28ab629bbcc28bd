"""The files that may hold a day's events, and whether they are complete."""

import hashlib
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cache

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.day_listing import InputState
from dp_pageviews.inputs.discovery.delta import all_live_files
from dp_pageviews.inputs.discovery.partition_files import classify_files
from dp_pageviews.inputs.discovery.table_formats import (
    DELTA_LOG,
    STREAM_LOG,
    TableFormat,
    committed_files,
    files_of_stream,
    format_below,
    format_of,
)
from dp_pageviews.policy.eras import days_between
from dp_pageviews.settings import EventsSettings, Settings
from dp_pageviews.sources.events.template import Match, PathTemplate
from dp_pageviews.storage import files
from dp_pageviews.storage.files import File
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.store import FileInfo

_INPUT = "events"
_NEVER_EMPTY = (".parquet", ".orc", ".gz", ".bz2")


@dataclass
class Partition:
    """What there is at events.path for one day of its template, or for all if it has no day."""

    where: str
    day: date | None
    files: dict[Location, list[File]] = field(default_factory=lambda: defaultdict(list))
    """By the folder below which `key=value` gives columns."""
    is_marked: bool = True
    unfinished: list[File] = field(default_factory=list)


class EventFiles:
    """It lists each partition once, so that all that is asked of it describes the same files."""

    def __init__(self, settings: Settings, events: EventsSettings, path: Location) -> None:
        self._settings = settings
        self._events = events
        self.template = PathTemplate(path)
        self.partition = cache(self._list)
        self.days = cache(self.template.days)
        self._live_files = cache(self._read_live_files)
        self._delta_files: list[File] = []

    def partitions_of(self, day: date) -> list[Partition]:
        """Returns those that may hold rows of the day."""
        if not self.template.has_day:
            return [self.partition(date.min)]
        return [self.partition(each) for each in days_around(self._events, day)]

    def missing(self, day: date, *, may_be_silent: bool) -> str | None:
        """Returns what the files lack, in words. The clock is for the caller to check."""
        if not self.template.has_day:
            (partition,) = self.partitions_of(day)
            return _still_written(partition) if partition.files else partition.where
        for each in days_around(self._events, day):
            partition = self.partition(each)
            reason = (
                "" if each == day else f", which may hold rows of {day} ({_setting_for(each, day)})"
            )
            if not partition.files:
                is_before_export = each < day and each < min(self.days(), default=day)
                is_over = may_be_silent and max(self.days(), default=each) > each
                if not (is_before_export or is_over):
                    return f"{partition.where}{reason}"
            elif partition.unfinished:
                return _still_written(partition)
            elif self._events.complete_when == "markers" and not partition.is_marked:
                return (
                    f"a {layout.SUCCESS} marker in {partition.where}{reason}. If there never is "
                    'one, set events.complete_when = "clock"'
                )
        return None

    def state_of(self, day: date) -> InputState:
        """Files that hold all days change every day, so they have no state."""
        if not self.template.has_day:
            return InputState("", [])
        partitions = self.partitions_of(day)
        data = [file for each in partitions for group in each.files.values() for file in group]
        entries = [(str(file), file.info.stamp) for file in data]
        is_whole = all(each.files for each in partitions[self._events.early_days :])
        return InputState(
            hashlib.sha256(repr(entries).encode()).hexdigest(), data if is_whole else []
        )

    def _list(self, day: date) -> Partition:
        partition = Partition(self.template.text_for(day), day if self.template.has_day else None)
        matches = self.template.matches(day)
        for match in matches:
            self._add(partition, match)
        hours = [match.place for match in matches if match.place.name.startswith("hour=")]
        if 0 < len(hours) < len(layout.HOURS):
            partition.is_marked = files.exists(hours[0].parent / layout.SUCCESS)
        return partition

    def _add(self, partition: Partition, match: Match) -> None:
        folder = match.place
        base = match.base
        if info := files.info(folder):
            base = base.parent if base == folder else base
            listed = [replace(info, name=folder.name)]
            folder = folder.parent
            is_marked = files.exists(folder / layout.SUCCESS)
        else:
            listed = files.walk(folder)
            markers = [file.name for file in listed if file.name.endswith(layout.SUCCESS)]
            is_marked = layout.SUCCESS in markers or len(markers) >= len(layout.HOURS)
        if _INPUT not in self._settings.input.only_live_files:
            listed = self._without_dead_files(folder, listed)
            self._refuse_lost_files(match.place, listed)
        contents = classify_files(folder, listed)
        if contents.refused:
            raise InputError(contents.refused[0])
        partition.unfinished += contents.unfinished
        for file in contents.data:
            if not file.info.size and file.location.name.endswith(_NEVER_EMPTY):
                partition.unfinished.append(file)
        if not is_marked:
            partition.unfinished += contents.staged
        if contents.data:
            partition.files[base] += contents.data
            partition.is_marked = partition.is_marked and is_marked

    def _without_dead_files(self, folder: Location, listed: list[FileInfo]) -> list[FileInfo]:
        table_format = format_of(folder) or format_below(folder, listed)
        if f"{folder}".startswith(f"{self.template.root}/"):
            table_format = table_format or format_of(self.template.root)
        if table_format is None:
            listed, refused = committed_files(folder, listed, _INPUT)
            if refused:
                raise InputError(refused[0])
            return listed
        if not f"{folder}/".startswith(f"{table_format.root}/"):
            raise InputError(table_format.refusal(_INPUT))
        live = self._live_files(table_format)
        return [file for file in listed if file.name.rpartition("/")[2] in live]

    def _refuse_lost_files(self, place: Location, listed: list[FileInfo]) -> None:
        names = {file.name.rpartition("/")[2] for file in listed}
        for file in self._delta_files:
            if str(file).startswith(f"{place}/") and file.location.name not in names:
                raise InputError(f"{file} is part of its Delta table, but is missing.")

    def _read_live_files(self, table_format: TableFormat) -> set[str]:
        """Returns the last part of each file's name, which holds a UUID."""
        if table_format.marker == STREAM_LOG:
            return files_of_stream(table_format.root)
        if table_format.marker == DELTA_LOG:
            live = all_live_files(self._settings, table_format.root)
            self._delta_files += live
            return {file.location.name for file in live}
        raise InputError(table_format.refusal(_INPUT))


def days_around(events: EventsSettings, day: date) -> list[date]:
    """Returns the days of the partitions that may hold rows of `day`."""
    first = day - timedelta(days=events.early_days)
    return list(days_between(first, day + timedelta(days=events.late_days)))


def _still_written(partition: Partition) -> str | None:
    unfinished = partition.unfinished
    return f"{unfinished[0]}, which is still being written" if unfinished else None


def _setting_for(partition: date, day: date) -> str:
    return "events.late_days" if partition > day else "events.early_days"
