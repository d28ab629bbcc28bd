"""What the source does with Spark: opening a day, finding the days, and checking the settings."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from functools import cached_property, partial

import numpy as np
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from dp_pageviews.errors import InputError
from dp_pageviews.plan import Plan
from dp_pageviews.policy.eras import CURRENT, today
from dp_pageviews.policy.referrers import Referrers
from dp_pageviews.settings import EventsSettings, Settings, SiteSettings
from dp_pageviews.sources.events.doubts import refuse_doubtful_day, refuse_other_time_zone
from dp_pageviews.sources.events.expressions import MissingColumnError, checked
from dp_pageviews.sources.events.failures import without_quoting_rows
from dp_pageviews.sources.events.listing import EventFiles, days_around
from dp_pageviews.sources.events.matching import Matcher
from dp_pageviews.sources.events.reading import names_in, read_files, read_table
from dp_pageviews.sources.events.rows import (
    Events,
    events_in_files,
    events_in_table,
    hashed_views,
    near_day,
)
from dp_pageviews.sources.events.views import EventViews, bounded_parts, tally_of
from dp_pageviews.sources.site.numbered_views import Keys
from dp_pageviews.sources.site.page_list import PageList
from dp_pageviews.spark.sizing import Sizing

_NOT_VIEWS = "of another day, or left out by events.where"
_FEWEST_VISITORS = 10  # A device with a wrong clock must not make a day of its own.
_MOST_COLUMNS_NAMED = 200
_LIKE_A_VALUE = re.compile(r"\d{4}-\d\d|\d{8}|/|\x00")
_NO_HEADER = (
    "The first line seems to be a row, or not UTF-8. For a file without a header, set "
    "events.columns, and events.options = { header = false }."
)


class EventsOnSpark:
    def __init__(
        self,
        settings: Settings,
        site: SiteSettings,
        events: EventsSettings,
        found: EventFiles | None,
    ) -> None:
        self._settings = settings
        self._site = site
        self._events = events
        self._files = found
        self._where = str(events.table or events.path)

    @contextmanager
    def bounded(self, plan: Plan, pages: PageList) -> Iterator[tuple[EventViews, dict[str, int]]]:
        """Gives the day's views, and the numbers of the other rows. Raises InputError in doubt."""
        day = plan.day
        where = self._files.template.text_for(day) if self._files else self._where
        spark = SparkSession.active()
        with without_quoting_rows(where):
            parts = near_day(self._parts(day), self._events, day)
        with without_quoting_rows(where, parts):
            counts = [part.count() for part in parts]
        rows = sum(each for each, _ in counts)
        refuse_other_time_zone(where, self._events, rows, sum(ahead for _, ahead in counts))
        views = hashed_views(parts, day)
        hosts = pages.own_hosts(self._site)
        referrers = Referrers(self._settings.totals.referrers, hosts)
        new_matcher = partial(Matcher, pages, hosts, referrers)
        k = plan.mechanism.contribution_bound
        with bounded_parts(views, rows, k, new_matcher, Sizing(spark, self._settings)) as bounded:
            with without_quoting_rows(where, parts):
                tally = tally_of(bounded)
            refuse_doubtful_day(where, self._site, self._events, tally)
            dropped = {**tally.dropped, _NOT_VIEWS: rows - tally.dropped.total() - tally.views}
            keys = Keys(np.array(pages.ids), referrers.names)
            yield EventViews(where, tally.views, self._site.name, keys, bounded), dropped

    def missing_partition(self, day: date) -> str | None:
        """For input without a day in its path. A partition that is there counts as complete."""
        with without_quoting_rows(self._where):
            for each in days_around(self._events, day)[self._events.early_days :]:
                if not self._has_partition(each):
                    reason = (
                        "" if each == day else f", which may hold rows of {day} (events.late_days)"
                    )
                    return f"the partition of {each} in {self._where}{reason}"
        return None

    def reaches_past(self, day: date) -> bool:
        """Whether there is a later row. Without partitions, only that shows loading to go on."""
        with without_quoting_rows(self._where):
            for part in self._all_parts:
                is_later = (
                    part.columns["time"].cast("date").between(day + timedelta(days=1), today())
                )
                if "partition" in part.columns or not part.rows.where(is_later).isEmpty():
                    return True
        return False

    def days(self) -> set[date]:
        """For input without a day in its path: the days that have a partition, or else visitors."""
        days: set[date] = set()
        with without_quoting_rows(self._where):
            for part in self._all_parts:
                day = part.columns.get("partition", part.columns["time"].cast("date"))
                rows = part.rows.where(part.is_view & day.between(CURRENT.first_day, today()))
                visitors = F.approx_count_distinct(part.columns["visitor"]).alias("visitors")
                by_day = rows.groupBy(day.alias("day")).agg(visitors)
                found = by_day.where(by_day["visitors"] >= _FEWEST_VISITORS).collect()
                days.update(row["day"] for row in found)
        return days

    def check_columns(self) -> int:
        """Checks the expressions on the newest input. Returns the number of its columns."""
        events = self._events
        with without_quoting_rows(self._where):
            if self._files is None:
                rows = read_table(self._settings, self._where)
                day = today()
            else:
                day = self._newest_day(self._files)
                base, data = next(iter(self._files.partition(day).files.items()))
                rows = read_files(events, base, data, all_columns=True)
            names = names_in(rows.schema)
            try:
                for name, expression in events.expressions.items():
                    checked(rows, name, expression)
            except MissingColumnError as error:
                if any(map(_LIKE_A_VALUE.search, names)):
                    raise MissingColumnError(f"{error} {_NO_HEADER}") from None
                listed = ", ".join(names[:_MOST_COLUMNS_NAMED])
                raise MissingColumnError(f"{error} The columns are: {listed}.") from None
            self._parts(day)
        return len(names)

    def _newest_day(self, found: EventFiles) -> date:
        days = found.days() if found.template.has_day else [date.min]
        for day in sorted(days, reverse=True):
            if found.partition(day).files:
                return day
        raise InputError(f"There is no file at {self._where} (events.path).")

    def _has_partition(self, day: date) -> bool:
        last = today() if self._site.has_silent_days else day
        for part in self._all_parts:
            partition = part.columns.get("partition")
            if partition is None or not part.rows.where(partition.between(day, last)).isEmpty():
                return True
        return False

    def _parts(self, day: date) -> list[Events]:
        if self._files and self._files.template.has_day:
            return events_in_files(self._events, self._files.partitions_of(day))
        return self._all_parts

    @cached_property
    def _all_parts(self) -> list[Events]:
        if self._files:
            return events_in_files(self._events, self._files.partitions_of(date.min))
        return [events_in_table(self._settings, self._events, self._where)]
