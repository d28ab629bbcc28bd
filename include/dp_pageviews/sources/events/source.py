"""A table of events as a source. What needs Spark is imported late: Airflow may lack it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING

from dp_pageviews.errors import InputError, MissingInputError, PipelineError, StoreError
from dp_pageviews.inputs.discovery.day_listing import InputState
from dp_pageviews.plan import Plan
from dp_pageviews.policy.eras import CURRENT, Table, today
from dp_pageviews.policy.page_paths import host_of, id_of
from dp_pageviews.settings import EventsSettings, Settings, SiteSettings
from dp_pageviews.sources.events.listing import EventFiles
from dp_pageviews.sources.site.source import SiteSource, shares_as_settings
from dp_pageviews.sources.site.stops import is_archive, reported_stop
from dp_pageviews.sources.source import DayCounts, InputFigures, InputPart, OpenDay, PublicPages
from dp_pageviews.storage import files

if TYPE_CHECKING:
    from dp_pageviews.sources.events.day import EventsOnSpark


_FIRST_SHARES = shares_as_settings(
    visitors=0.02, country=0.05, referrer=0.04, device=0.02, depth=0.02, page=0.35, page_country=0.5
)


class EventsSource(SiteSource):
    input_names = ()
    country_advice = "Check events.country."

    def __init__(self, settings: Settings, site: SiteSettings, events: EventsSettings) -> None:
        super().__init__(settings, site)
        self.events = events

    @property
    def usual_k(self) -> int:
        return 8

    def expected_at(self, day: date) -> datetime:
        expected = super().expected_at(day) + timedelta(days=self.events.late_days)
        return expected + timedelta(hours=self.events.wait_hours if self._goes_by_clock else 0)

    def missing_views(self, day: date) -> str | None:
        expected = self.expected_at(day)
        if self._goes_by_clock and datetime.now(UTC) < expected:
            return f"late rows, until {expected:%F %R} UTC (events.late_days, events.wait_hours)"
        with self._spark_if_needed():
            missing = self._files and self._files.missing(
                day, may_be_silent=self.site.has_silent_days
            )
            if missing or self._has_day_in_path:
                return missing or None
            needs_later_row = self.events.late_days and not is_archive(day)
            if needs_later_row and not self._on_spark.reaches_past(day):
                return f"a row from after {day}, which shows that loading has not stopped"
            return self._on_spark.missing_partition(day)

    def places_of_views(self) -> list[str]:
        if self._files is None:
            return [str(self.events.table)]
        return [f"{self._files.template.root}*"]

    def needs_job(self, part: InputPart, day: date) -> bool:
        return part == "pageviews" and self.needs_spark_to_list(CURRENT.table)

    def needs_spark_to_list(self, table: Table) -> bool:
        path = self.events.path
        return path is None or files.needs_spark(path) or not self._has_day_in_path

    @contextmanager
    def open_day(self, plan: Plan) -> Iterator[OpenDay]:
        with self._spark_if_needed():
            if missing := self.missing_views(plan.day):
                raise MissingInputError(f"The input is not complete. It waits for {missing}.")
            state = self.state_of(plan.day, plan.table)
            pages = self.read_steady_list()
            listed = PublicPages(pages.as_table(self.site.name))
            with self._spark(), self._on_spark.bounded(plan, pages) as (views, dropped):
                yield OpenDay(
                    views=views,
                    read_pages=lambda spark: listed,
                    fingerprint=state.fingerprint(),
                    stamp=state.stamp,
                    is_synthetic=self.site.synthetic,
                    with_numbered_views=views.with_numbered_views,
                    dropped=dropped,
                )

    @contextmanager
    def open_for_preview(self, plan: Plan) -> Iterator[OpenDay]:
        with self._spark():
            self._on_spark.check_columns()
            with self.open_day(plan) as opened:
                yield opened

    def state_of(self, day: date, table: Table) -> InputState:
        return self._files.state_of(day) if self._files else InputState("", [])

    def check_counts(self, plan: Plan, counts: DayCounts) -> InputFigures:
        return InputFigures(public_gap=None, public_surplus=None)

    def complete_days(self, is_wanted: Callable[[date], bool]) -> dict[date, PipelineError | None]:
        """A day that is incomplete long after it was expected comes with that as its error."""
        found: dict[date, PipelineError | None] = {}
        with self._spark_if_needed():
            days = (
                self._files.days()
                if self._files and self._has_day_in_path
                else self._on_spark.days()
            )
            last = max(days, default=today())
            if self.events.late_days and not (
                self._has_day_in_path or self._on_spark.reaches_past(last)
            ):
                days = days - {last}
            for day in sorted(days):
                if CURRENT.first_day <= day < today() and is_wanted(day):
                    missing = self.missing_views(day)
                    if missing is None:
                        found[day] = None
                    elif day + timedelta(days=self.events.late_days) < last and self._is_overdue(
                        day
                    ):
                        found[day] = MissingInputError(f"It still waits for {missing}.")
        has_stopped = self._is_overdue(last - timedelta(days=self.events.late_days - 2))
        if has_stopped and not (is_archive(last) or self.site.has_silent_days):
            message = f"The events end on {last}. Check the job that loads them."
            return found | reported_stop(message, has_new_days=None in found.values())
        return found

    def ids_of_page(self, title: str) -> tuple[tuple[str, str], ...]:
        from dp_pageviews.sources.site.page_list import Catalogue

        with suppress(InputError, StoreError):  # A withdrawal must not wait for the list.
            pages = self.read_pages()
            if not isinstance(pages, Catalogue):
                return super().ids_of_page(title)
            return tuple((self.site.name, str(each)) for each in pages.ids_of(title))
        if title.startswith("/") or host_of(title):
            return super().ids_of_page(title)
        return ((self.site.name, str(id_of(title, ()))),)

    def expire(self, now: datetime) -> int:
        """No copy of the events is stored, and they are not ours to delete."""
        return 0

    def probes(self) -> dict[str, Callable[[], str]]:
        return {"site": self.describe_list, "events": self._check_columns}

    def first_settings(self) -> dict[str, object]:
        with self._spark_if_needed():
            if self._files is None or self._goes_by_clock:
                return _FIRST_SHARES
            partitions = map(self._files.partition, sorted(self._files.days())[-3:])
            has_markers = any(each.files and each.is_marked for each in partitions)
        return _FIRST_SHARES | ({} if has_markers else {"events.complete_when": "clock"})

    def check_new_site(self) -> str:
        return f"Events: {self._check_columns()}."

    def _check_columns(self) -> str:
        with self._spark():
            return f"the expressions fit the {self._on_spark.check_columns():,} columns"

    def _is_overdue(self, day: date) -> bool:
        due = self.expected_at(day) + timedelta(hours=self.settings.alerts.due_hour)
        return datetime.now(UTC) >= due

    @property
    def _has_day_in_path(self) -> bool:
        return bool(self._files and self._files.template.has_day)

    @property
    def _goes_by_clock(self) -> bool:
        """Only a day's own folder can have a marker for that day."""
        return self.events.complete_when == "clock" or not self._has_day_in_path

    @cached_property
    def _files(self) -> EventFiles | None:
        path = self.events.path
        return EventFiles(self.settings, self.events, path) if path else None

    @cached_property
    def _on_spark(self) -> "EventsOnSpark":
        from dp_pageviews.sources.events.day import EventsOnSpark

        return EventsOnSpark(self.settings, self.site, self.events, self._files)

    def _spark_if_needed(self) -> AbstractContextManager[None]:
        return self._spark() if self.needs_spark_to_list(CURRENT.table) else nullcontext()

    @contextmanager
    def _spark(self) -> Iterator[None]:
        from dp_pageviews.sources.events.reading import reading_events
        from dp_pageviews.spark.session import spark_application

        with spark_application(self.settings) as spark, reading_events(spark):
            yield
