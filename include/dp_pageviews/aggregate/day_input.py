"""Opening a day's input: the checks that need no counts, and the key space."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TypeVar

import pyarrow.compute as pc
from pyspark.sql import SparkSession

from dp_pageviews.errors import InputError, NoPageKeyError, PipelineError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.completeness import complete_listing, list_day, spark_if_needed
from dp_pageviews.inputs.discovery.day_listing import DayListing, stamp_of
from dp_pageviews.inputs.dump.pages import PublicCounts, read_pages
from dp_pageviews.inputs.dump.text import compression_of
from dp_pageviews.inputs.items import open_items
from dp_pageviews.inputs.rows.columns import view_fields
from dp_pageviews.inputs.rows.footers import open_rows
from dp_pageviews.inputs.rows.readers import Rows
from dp_pageviews.inputs.site.loaded_day import loaded_day
from dp_pageviews.inputs.site.sitemaps import read_page_list
from dp_pageviews.plan import Plan
from dp_pageviews.privacy.key_space import KeySpace, key_space
from dp_pageviews.settings import Settings
from dp_pageviews.spark.session import spark_application
from dp_pageviews.storage.files import File

T = TypeVar("T")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DayInput:
    files: Rows
    keys: KeySpace
    fingerprint: str | None
    skipped_dump_lines: int
    stamp: str | None = None
    is_synthetic: bool = False
    item_share: float | None = None


def with_day_input(settings: Settings, plan: Plan, work: Callable[[Plan, DayInput], T]) -> T:
    """An early day is keyed on titles, unless the views' schema or the dump has none.

    The key is published, so no private row may play a part in choosing it.
    """
    with ExitStack() as spark:
        if plan.day < settings.input.page_ids_from:
            by_title = replace(plan, by_title=True)
            with suppress(NoPageKeyError):
                return work(by_title, spark.enter_context(open_input(settings, by_title)))
            log.info("%s: there are no titles, so pages are keyed on their ids", plan.day)
        return work(plan, spark.enter_context(open_input(settings, plan)))


@contextmanager
def open_input(settings: Settings, plan: Plan) -> Iterator[DayInput]:
    """Check what can be checked without Spark, then start it and read the key space."""
    day, limits = plan.day, settings.input
    with spark_if_needed(settings, plan.table, "pageview_complete", "page_items"):
        listing, dump = complete_listing(settings, plan.table, day), layout.find_dump(settings, day)
        read_public_pages = _public_pages(settings, plan, listing, dump)
        views = open_rows(
            listing, dump, day, view_fields(plan.table, by_title=plan.by_title), limits
        )
        items = open_items(settings, day) if plan.era.has_item_ids and dump else None
        # Tumult takes seconds to import, and so does Spark to start.
        threading.Thread(target=import_module, args=["dp_pageviews.privacy.fast_engine"]).start()
        with spark_application(settings) as spark:
            public = read_public_pages(spark, items)
            yield DayInput(
                views.rows,
                key_space(public.pages, plan.mechanism),
                views.fingerprint,
                public.skipped_lines,
                stamp_of(listing, dump),
                listing.is_synthetic,
                pc.mean(pc.not_equal(public.pages["item_id"], "")).as_py() if items else None,
            )


def _public_pages(
    settings: Settings, plan: Plan, listing: DayListing, dump: File | None
) -> Callable[[SparkSession, Rows | None], PublicCounts]:
    """From a site's list, or from the dump. The result is called once Spark is running."""
    if site := settings.site:
        _check_loaded_day(settings, plan, listing)
        pages = read_page_list(settings, site).as_table(site.name)
        return lambda spark, items: PublicCounts(pages, skipped_lines=0)
    if dump is None:
        raise InputError(f"The public counts are missing: {layout.dump_path(settings, plan.day)}.")
    compression = compression_of(dump, settings.input.max_line_length)

    def read(spark: SparkSession, items: Rows | None) -> PublicCounts:
        log.info("%s: reading the public counts", plan.day)
        least = plan.mechanism.ingestion_threshold
        return read_pages(spark, settings, dump, compression, items, least, by_title=plan.by_title)

    return read


def _check_loaded_day(settings: Settings, plan: Plan, listing: DayListing) -> None:
    """The bound holds only for the one file, and only for the k and the unit that it names."""
    loaded, mechanism = loaded_day(settings, plan.day), plan.mechanism
    if not loaded or len(listing.data) > 1 or loaded.site != plan.site:
        raise InputError(
            f"{listing.where} holds views that did not come from the access logs of {plan.site}. "
            "Remove that folder, and load the day again."
        )
    if loaded.max_pages > mechanism.contribution_bound or loaded.unit != mechanism.unit:
        raise PipelineError(f"{plan.day} was loaded again while it was planned. Try again.")


def refuse_if_changed(settings: Settings, plan: Plan, source: DayInput) -> None:
    """Files that were rewritten during the scan may have been counted twice, or not at all."""
    if source.stamp:
        dump = layout.find_dump(settings, plan.day)
        if stamp_of(list_day(settings, plan.table, plan.day), dump) != source.stamp:
            raise PipelineError(f"The input of {plan.day} changed while it was read. Try again.")
