"""Wikimedia's layout: a table of views that a cookie has flagged, and a public dump of totals."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING

from dp_pageviews.errors import InputError, MissingInputError, UsageError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.completeness import (
    complete_listing,
    list_day,
    missing_part,
    needs_spark,
    spark_if_needed,
)
from dp_pageviews.inputs.discovery.day_listing import InputState, state_of
from dp_pageviews.inputs.stored_views import expire_ingested_views
from dp_pageviews.plan import Plan
from dp_pageviews.policy.countries import country_names
from dp_pageviews.policy.eras import CURRENT, Table, era_of, today
from dp_pageviews.policy.keys import UNKNOWN_COUNTRY
from dp_pageviews.sources.flag_check import all_flagged_error, check_flags
from dp_pageviews.sources.source import (
    DayCounts,
    InputFigures,
    InputPart,
    OpenDay,
    PublicPages,
    Source,
)
from dp_pageviews.storage.files import File

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)

_LEAST_FLAGGED_SHARE = 0.5  # Of the dump's views, for a table that holds only flagged rows.
_BYTES_OF_A_REAL_DUMP = 500_000_000
_IF_ONLY_FLAGGED = " If the table holds only the flagged rows, set input.only_flagged_rows = true."


class WikimediaSource(Source):
    input_names = ("pageview_actor", "pageview_hourly", "pageview_complete", "page_items")
    country_advice = "Is the country code empty, or not ISO 3166-1 alpha-2?"

    def missing(self, part: InputPart, day: date, table: Table | None = None) -> str | None:
        settings = self.settings
        with spark_if_needed(settings, _input_name(part, day)):
            if part == "pageviews":
                table = table or era_of(day).table
                return missing_part(settings, table, day, list_day(settings, table, day))
            if layout.find_dump(settings, day):
                return None
            return str(layout.dump_path(settings, day))

    def needs_job(self, part: InputPart, day: date) -> bool:
        return needs_spark(self.settings, _input_name(part, day))

    def advice_for_missing_views(self, day: date) -> str:
        if era_of(day) is CURRENT and self._are_views_due_to_expire(day):
            return (
                " If its views have expired, trigger dp_pageviews_backfill with from_hourly, or "
                f"run `dp-pageviews run --day {day} --from-hourly`."
            )
        return ""

    def are_views_gone(self, day: date) -> bool:
        """A table that only Spark can list is judged by the date alone."""
        if era_of(day) is not CURRENT or not self._are_views_due_to_expire(day):
            return False
        return needs_spark(self.settings, CURRENT.table) or not self._has_views(day)

    def public_bytes(self, day: date) -> int:
        if needs_spark(self.settings, "pageview_complete"):
            return _BYTES_OF_A_REAL_DUMP
        dump = layout.find_dump(self.settings, day)
        return dump.info.size if dump else 0

    def check_plan(self, plan: Plan) -> None:
        """The hourly table stands in only for views that are gone."""
        day = plan.day
        is_from_hourly = plan.method is not plan.era
        if is_from_hourly and (not self._are_views_due_to_expire(day) or self._has_views(day)):
            raise UsageError(
                f"The views of {day} have not expired, or some are still there. --from-hourly "
                "gives a weaker guarantee, and is only for a day whose views are gone for good."
            )

    @contextmanager
    def open_day(self, plan: Plan) -> Iterator[OpenDay]:
        from dp_pageviews.inputs.rows.columns import view_fields
        from dp_pageviews.inputs.rows.footers import open_rows

        settings = self.settings
        with spark_if_needed(settings, plan.table, "pageview_complete", "page_items"):
            listing = complete_listing(settings, plan.table, plan.day)
            dump = self._dump(plan.day)
            read_pages = self._open_public_pages(plan, dump)
            fields = view_fields(plan.table, by_title=plan.by_title)
            opened = open_rows(listing, dump, plan.day, fields, settings.input)
            yield OpenDay(
                views=opened.rows,
                read_pages=read_pages,
                fingerprint=opened.fingerprint,
                stamp=state_of(listing, [dump], is_whole=True).stamp,
                is_synthetic=listing.is_synthetic,
            )

    def state_of(self, day: date, table: Table) -> InputState:
        listing = list_day(self.settings, table, day)
        is_whole = len(listing.hours) == len(layout.HOURS) or self.settings.input.allow_empty_hours
        return state_of(listing, [self._dump(day)], is_whole=is_whole)

    def needs_spark_to_list(self, table: Table) -> bool:
        return needs_spark(self.settings, table, "pageview_complete")

    def check_counts(self, plan: Plan, counts: DayCounts) -> InputFigures:
        totals = counts.totals
        hours = counts.hours
        public_views = counts.public_views
        # The dump counts users alone, so any other agents leave their number between these two.
        most = totals["all_views"][totals["in_key_space"].astype(bool)].sum()
        least = most - hours["other_agents"].sum()
        limits = self.settings.input
        flagged_share = None
        if plan.mechanism.is_gaussian and limits.only_flagged_rows:
            least_share = min(limits.min_public_share, _LEAST_FLAGGED_SHARE)
            self._compare_with_dump(plan, counts, least, most, least_share)
            self._check_flagged_rows(counts, least)
            gap = 0
        else:
            self._compare_with_dump(plan, counts, least, most, limits.min_public_share)
            if plan.mechanism.is_gaussian:
                flagged_share = check_flags(limits, counts, _IF_ONLY_FLAGGED)
            gap = max(0, least - public_views, public_views - most)
        is_odd = ~totals["country"].isin([*country_names(), UNKNOWN_COUNTRY])
        return InputFigures(
            public_gap=float(gap / max(1, public_views)),
            odd_country_share=float(totals["all_views"][is_odd].sum() / totals["all_views"].sum()),
            unread_time_share=float(hours["untimed"].sum() / hours["rows"].sum()),
            flagged_share=flagged_share,
            public_surplus=float(max(0, least / max(1, public_views) - 1)),
        )

    def expire(self, now: datetime) -> int:
        """Deletes only what `ingest` stored. The rest of the tables belongs to their producer."""
        return expire_ingested_views(self.settings, now)

    def probes(self) -> dict[str, Callable[[], str]]:
        return {}

    def _dump(self, day: date) -> File:
        dump = layout.find_dump(self.settings, day)
        if dump is None:
            path = layout.dump_path(self.settings, day)
            raise MissingInputError(f"The public counts are missing: {path}.")
        return dump

    def _open_public_pages(self, plan: Plan, dump: File) -> Callable[["SparkSession"], PublicPages]:
        """Checks what it can at once. The result is called when Spark is running."""
        import pyarrow.compute as pc

        from dp_pageviews.sources.wikimedia.dump.pages import read_pages
        from dp_pageviews.sources.wikimedia.dump.text import compression_of
        from dp_pageviews.sources.wikimedia.items import open_items

        settings = self.settings
        compression = compression_of(dump, settings.input.max_line_length)
        items = open_items(settings, plan.day) if plan.era.has_item_ids else None

        def read(spark: "SparkSession") -> PublicPages:
            log.info("%s: reading the public counts", plan.day)
            least = plan.mechanism.ingestion_threshold
            found = read_pages(
                spark, settings, dump, compression, items, least, by_title=plan.by_title
            )
            item_share = None
            if items:
                item_share = pc.mean(pc.not_equal(found.pages["item_id"], "")).as_py()
            return PublicPages(found.pages, found.skipped_lines, item_share)

        return read

    def _compare_with_dump(
        self, plan: Plan, counts: DayCounts, least: int, most: int, least_share: float
    ) -> None:
        limits = self.settings.input
        where = counts.where
        public_views = counts.public_views
        dump = layout.dump_path(self.settings, plan.day).name
        if most < least_share * public_views:
            may_be_declared = plan.mechanism.is_gaussian and not limits.only_flagged_rows
            raise InputError(
                f"{where} holds under {least_share:.0%} of the views that {dump} gives for the "
                "same pages (input.min_public_share). Part of the day is missing, or the two do "
                "not match. Write the day again." + (_IF_ONLY_FLAGGED if may_be_declared else "")
            )
        if least > limits.max_public_share * public_views:
            raise InputError(
                f"{where} holds over {limits.max_public_share:.0%} of the views that {dump} gives "
                "for the same pages (input.max_public_share). Views may be there twice, which "
                "would cost their readers more than is published. Write the day again."
            )

    def _check_flagged_rows(self, counts: DayCounts, views: int) -> None:
        """Only the dump can show how many views were not flagged."""
        limits = self.settings.input
        if (counts.hours["counted"] < counts.hours["with_page"]).any():
            raise InputError(
                f"{counts.where} has views that are not flagged, so it can be compared with the "
                "dump. Remove input.only_flagged_rows."
            )
        if min(1, views / counts.public_views) > limits.max_flagged_share:
            raise all_flagged_error(limits, counts.where)

    def _are_views_due_to_expire(self, day: date) -> bool:
        return day + timedelta(days=self.settings.input.retention_days) <= today()

    def _has_views(self, day: date) -> bool:
        with spark_if_needed(self.settings, CURRENT.table):
            return list_day(self.settings, CURRENT.table, day).has_data


def _input_name(part: InputPart, day: date) -> str:
    return era_of(day).table if part == "pageviews" else "pageview_complete"
