"""A site's logs as a source. What reads them is imported late: Airflow may lack its libraries."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import date, datetime

from dp_pageviews.client.filter import MAX_PAGES
from dp_pageviews.errors import InputError, MissingInputError, PipelineError
from dp_pageviews.guarantee import bound
from dp_pageviews.inputs.discovery.completeness import (
    complete_listing,
    list_day,
    needs_spark,
    spark_if_needed,
)
from dp_pageviews.inputs.discovery.day_listing import DayListing, InputState, state_of
from dp_pageviews.plan import Plan
from dp_pageviews.policy.eras import CURRENT, Table
from dp_pageviews.policy.totals import TABLES
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.flag_check import check_flags
from dp_pageviews.sources.logs.loaded_day import (
    expire_loaded_days,
    loaded_day,
    loaded_days,
    loaded_views,
)
from dp_pageviews.sources.site.source import SiteSource, shares_as_settings
from dp_pageviews.sources.source import (
    DayCounts,
    InputFigures,
    InputPart,
    OpenDay,
    PreparedDay,
    PublicPages,
)
from dp_pageviews.storage import files
from dp_pageviews.storage.private import scratch_folder

_FIRST_SHARES = {
    "visitors": 0.04,
    "country": 0.1,
    "referrer": 0.08,
    "device": 0.04,
    "depth": 0.04,
    "page": 0.55,
    "page_country": 0.15,
}


class LogsSource(SiteSource):
    input_names = (CURRENT.table,)
    country_advice = "Check site.geoip, site.country_header and site.address_header."

    def missing_views(self, day: date) -> str | None:
        with spark_if_needed(self.settings, CURRENT.table):
            if self._is_loaded(day):
                return None
        if not self.site.logs:
            return f"`dp-pageviews ingest --kind access-log` to load {day}"
        from dp_pageviews.sources.logs.loading import awaited_in_site_logs

        return awaited_in_site_logs(self.settings, self.site, day)

    def needs_job(self, part: InputPart, day: date) -> bool:
        if part == "public_counts":
            return False
        return bool(self.site.logs) or needs_spark(self.settings, CURRENT.table)

    @property
    def usual_k(self) -> int:
        return MAX_PAGES if self.site.flag_header else 5

    def first_settings(self) -> dict[str, object]:
        from dp_pageviews.sources.logs.first_look import logs_referrers

        shares = dict(_FIRST_SHARES)
        if not logs_referrers(self.site):
            del shares["referrer"]
        return {
            **shares_as_settings(**shares),
            # A small site needs little of Spark.
            "spark.master": "local[1]",
            "spark.driver_memory": "512m",
            'spark.conf."spark.driver.extraJavaOptions"': "-XX:TieredStopAtLevel=1",
        }

    def check_new_site(self) -> str:
        from dp_pageviews.sources.logs.first_look import check_newest_logs

        return f"Log files: {check_newest_logs(self.settings, self.site):,}."

    def prepare(self, plan: Plan) -> PreparedDay:
        """Loads the day, if site.logs is set and the day is not loaded yet."""
        with spark_if_needed(self.settings, CURRENT.table):
            for error in self.prepare_days([plan.day]).values():
                raise error
            note_ks_of_earlier_loads(self.settings, self.site)
            return self.as_prepared(plan)

    def as_prepared(self, plan: Plan) -> PreparedDay:
        with spark_if_needed(self.settings, CURRENT.table):
            loaded = loaded_day(self.settings, plan.day)
        if loaded is None:
            return PreparedDay(plan)
        if loaded.unit != plan.mechanism.unit and plan.mechanism.totals:
            raise InputError(
                f"{plan.day} was loaded with another site.flag_header, and that decides which "
                "totals are safe. Load it again with `ingest --replace`."
            )
        lacking = [
            part.table
            for part in plan.mechanism.totals
            if TABLES[part.table].key_column in loaded.lacks
        ]
        if lacking:
            raise InputError(
                f"{plan.day} was loaded without what the table {lacking[0]} needs. Load it again "
                "with `ingest --replace`, or remove that table from totals.shares."
            )
        mechanism = plan.mechanism.model_copy(update={"unit": loaded.unit})
        return PreparedDay(replace(plan, mechanism=mechanism), loaded.max_pages)

    def prepare_days(self, days: Sequence[date]) -> dict[date, PipelineError]:
        from dp_pageviews.sources.logs.loading import load_days

        with spark_if_needed(self.settings, CURRENT.table):
            return load_days(self.settings, self.site, days)

    @contextmanager
    def open_day(self, plan: Plan) -> Iterator[OpenDay]:
        from dp_pageviews.inputs.rows.columns import view_fields
        from dp_pageviews.inputs.rows.footers import open_files

        with spark_if_needed(self.settings, CURRENT.table):
            listing = self._checked_listing(plan)
            state = state_of(listing, [], is_whole=True)
            pages = self.read_steady_list().as_table(self.site.name)
            yield OpenDay(
                views=open_files(listing.where, state.files, view_fields(CURRENT.table)),
                read_pages=lambda spark: PublicPages(pages),
                fingerprint=state.fingerprint(),
                stamp=state.stamp,
                is_synthetic=listing.is_synthetic,
                with_numbered_views=lambda work: [work(loaded_views(self.settings, plan.day))],
            )

    @contextmanager
    def open_for_preview(self, plan: Plan) -> Iterator[OpenDay]:
        """Loads the day into a scratch folder, unless the home has loaded it."""
        from dp_pageviews.sources.logs.loading import load_for_preview

        with spark_if_needed(self.settings, CURRENT.table), ExitStack() as stack:
            if self._is_loaded(plan.day) or not self.site.logs:
                yield stack.enter_context(self.open_day(plan))
                return
            scratch = stack.enter_context(scratch_folder(self.settings))
            places = {"pageview_actor": scratch / "views", "private": scratch / "private"}
            paths = self.settings.paths.model_copy(update=places)
            trial = LogsSource(self.settings.model_copy(update={"paths": paths}), self.site)
            dropped = load_for_preview(self.settings, trial.settings, self.site, plan.day)
            yield replace(stack.enter_context(trial.open_day(plan)), dropped=dropped)

    def state_of(self, day: date, table: Table) -> InputState:
        return state_of(list_day(self.settings, table, day), [], is_whole=True)

    def needs_spark_to_list(self, table: Table) -> bool:
        return needs_spark(self.settings, table)

    def check_counts(self, plan: Plan, counts: DayCounts) -> InputFigures:
        """There is no dump to compare with, and the rows were written here."""
        flagged_share = None
        if plan.mechanism.unit == "device":
            flagged_share = check_flags(self.settings.input, counts)
        return InputFigures(public_gap=None, public_surplus=None, flagged_share=flagged_share)

    def complete_days(self, is_wanted: Callable[[date], bool]) -> dict[date, PipelineError | None]:
        from dp_pageviews.sources.logs.complete_days import load_complete_days

        with spark_if_needed(self.settings, CURRENT.table):
            errors = load_complete_days(self.settings, self.site, is_wanted)
            loaded = [day for day in loaded_days(self.settings) if is_wanted(day)]
        return {**dict.fromkeys(loaded), **errors}

    def expire(self, now: datetime) -> int:
        with spark_if_needed(self.settings, CURRENT.table):
            note_ks_of_earlier_loads(self.settings, self.site)
            return expire_loaded_days(self.settings, now)

    def places_of_views(self) -> list[str]:
        return [*super().places_of_views(), *map(str, self.site.logs)]

    def probes(self) -> dict[str, Callable[[], str]]:
        return {"site": self._probe}

    def _checked_listing(self, plan: Plan) -> DayListing:
        """The bound holds only for the one file, and only for the k and the unit that it names."""
        day = plan.day
        mechanism = plan.mechanism
        if not self._is_loaded(day):
            raise MissingInputError(
                f"{day} is not loaded. Run `dp-pageviews ingest --kind access-log`, or set "
                "site.logs."
            )
        listing = complete_listing(self.settings, CURRENT.table, day)
        loaded = loaded_day(self.settings, day)
        if not loaded or len(listing.data) > 1 or loaded.site != self.site.name:
            raise InputError(
                f"{listing.where} holds views that did not come from the access logs of "
                f"{self.site.name}. Remove that folder, and load the day again."
            )
        if loaded.max_pages > mechanism.contribution_bound or loaded.unit != mechanism.unit:
            raise PipelineError(f"{day} was loaded again while it was planned. Try again.")
        return listing

    def _probe(self) -> str:
        from dp_pageviews.sources.logs.rotation import find_logs

        site = self.site
        if site.geoip and not files.exists(site.geoip):
            raise PipelineError(f"There is no {site.geoip}.")
        times = [file.info.modified for file in find_logs(site)]
        if site.logs and all(0 < written < time.time() - 2 * 86_400 for written in times):
            raise PipelineError("site.logs matches no file that was written in the last two days.")
        return self.describe_list()

    def _is_loaded(self, day: date) -> bool:
        return not list_day(self.settings, CURRENT.table, day).unmarked


def note_ks_of_earlier_loads(settings: Settings, site: SiteSettings) -> None:
    """Version 0.3 kept a cookie's k only with the loaded views, which expire or are replaced."""
    if site.unit != "device":
        return
    for day in loaded_days(settings) - bound.noted_ks(settings).keys():
        with suppress(InputError, ImportError):  # It is damaged, or Airflow lacks Arrow.
            loaded = loaded_day(settings, day)
            if loaded and loaded.unit == "device":
                bound.note_cookie_k(settings, day, loaded.max_pages)
