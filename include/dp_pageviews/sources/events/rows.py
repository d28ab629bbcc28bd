"""The events that may be of some days, and the few columns of theirs that leave Spark's JVM."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dp_pageviews.privacy.events import hashes_of
from dp_pageviews.settings import EventsSettings, Settings
from dp_pageviews.sources.events import expressions
from dp_pageviews.sources.events.listing import Partition, days_around
from dp_pageviews.sources.events.reading import (
    BAD_LINE,
    partition_columns_of,
    partition_expression,
    read_files,
    read_table,
    refuse_unlike_files,
)

_KEY = re.compile(r"/([^/=]+)=[^/]*(?=/)")
_TEXTS = ("page", "country", "referrer", "agent")


@dataclass(frozen=True)
class Events:
    """Rows that have one schema. Each of its columns is a checked function of one row."""

    rows: DataFrame
    columns: dict[str, Column]
    """By the name of its setting."""

    @classmethod
    def of(cls, rows: DataFrame, events: EventsSettings, partition: str) -> "Events":
        columns = {}
        for name, text in events.expressions.items():
            column = expressions.checked(rows, name, text)
            if name == "where":
                columns[name] = expressions.as_condition(rows, column)
            elif name == "time":
                columns[name] = expressions.as_time(rows, column)
            else:
                columns[name] = expressions.as_text(rows, name, column)
        expressions.refuse_time_in_visitor(events.visitor, events.time)
        if partition:
            column = expressions.checked(rows, "partition", partition)
            columns["partition"] = expressions.as_day(rows, column)
        return cls(rows, columns)

    @property
    def is_view(self) -> Column:
        return self.columns.get("where", F.lit(True))

    def in_partitions(self, first: date, last: date) -> "Events":
        """A partition of no known day may hold any day."""
        day = self.columns.get("partition")
        if day is None:
            return self
        return Events(self.rows.where(day.between(first, last) | day.isNull()), self.columns)

    def count(self) -> tuple[int, int]:
        """Returns the number of rows, and of those that are of the day after their partition's."""
        day = self.columns.get("partition", F.lit(None))
        is_ahead = self.columns["time"].cast("date") == F.date_add(day, 1)
        ((rows, ahead),) = self.rows.agg(F.count("*"), F.count_if(is_ahead)).collect()
        return rows, ahead

    def views_of(self, day: date) -> DataFrame:
        """Returns the day's views, and the rows that cannot be told from them."""
        start = datetime.combine(day, time(), UTC)
        at = self.columns["time"]
        is_of_day = (at >= start) & (at < start + timedelta(days=1))
        is_wanted = self.is_view & (is_of_day | at.isNull())
        if BAD_LINE in self.rows.columns:
            is_wanted |= F.col(BAD_LINE).isNotNull() & at.isNull()
        names = [name for name in ("time", "visitor", *_TEXTS) if name in self.columns]
        return self.rows.where(is_wanted).select(*(self.columns[n].alias(n) for n in names))


def events_in_files(events: EventsSettings, partitions: Sequence[Partition]) -> list[Events]:
    found = []
    for partition in partitions:
        for base, data in partition.files.items():
            keys = _KEY.findall(str(data[0].location).removeprefix(str(base)))
            day_of_rows = partition_expression(events, keys)
            if partition.day:
                day_of_rows = f"date'{partition.day}'"
            if partition.day or not day_of_rows:  # Otherwise most of the files are never read.
                refuse_unlike_files(events, data)
            found.append(Events.of(read_files(events, base, data), events, day_of_rows))
    return found


def events_in_table(settings: Settings, events: EventsSettings, table: str) -> Events:
    rows = read_table(settings, table)
    return Events.of(rows, events, partition_expression(events, partition_columns_of(table)))


def near_day(parts: Sequence[Events], events: EventsSettings, day: date) -> list[Events]:
    days = days_around(events, day)
    return [part.in_partitions(days[0], days[-1]) for part in parts]


def hashed_views(parts: Sequence[Events], day: date) -> DataFrame:
    """No id is in the result. Text comes as bytes, since it need not be valid UTF-8."""
    views = reduce(DataFrame.union, (part.views_of(day) for part in parts))
    return views.select(
        *hashes_of(views["visitor"]),
        expressions.is_an_id(views["visitor"]).alias("has_id"),
        F.unix_micros(views["time"]).alias("time"),
        *(views[name].cast("binary") for name in _TEXTS if name in views.columns),
    )
