"""Opening a day's input: the checks that need no counts, and the key space."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TypeVar

from dp_pageviews.errors import MissingInputError, NoPageKeyError, PipelineError
from dp_pageviews.inputs.discovery.completeness import list_day, spark_if_needed
from dp_pageviews.inputs.discovery.day_listing import stamp_of
from dp_pageviews.inputs.rows.columns import view_fields
from dp_pageviews.inputs.rows.footers import open_rows
from dp_pageviews.inputs.rows.readers import Rows
from dp_pageviews.plan import Plan
from dp_pageviews.privacy.key_space import KeySpace, key_space
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.spark.session import spark_application

T = TypeVar("T")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DayInput:
    files: Rows
    keys: KeySpace
    fingerprint: str
    skipped_dump_lines: int
    stamp: str
    is_synthetic: bool
    item_share: float | None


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
    source, day = source_of(settings), plan.day
    with spark_if_needed(settings, plan.table, "pageview_complete", "page_items"):
        listing = source.complete_listing(plan)
        dump = source.dump(day)
        read_public_pages = source.open_public_pages(plan, dump)
        fields = view_fields(plan.table, by_title=plan.by_title)
        views = open_rows(listing, dump, day, fields, settings.input, may_be_empty=bool(plan.site))
        # Tumult takes seconds to import, and so does Spark to start.
        threading.Thread(target=import_module, args=["dp_pageviews.privacy.fast_engine"]).start()
        with spark_application(settings) as spark:
            public = read_public_pages(spark)
            yield DayInput(
                views.rows,
                key_space(public.pages, plan.mechanism),
                views.fingerprint,
                public.skipped_lines,
                stamp_of(listing, dump),
                listing.is_synthetic,
                public.item_share,
            )


def refuse_if_changed(settings: Settings, plan: Plan, day_input: DayInput) -> None:
    """Files that were rewritten during the scan may have been counted twice, or not at all."""
    with suppress(MissingInputError):  # That is a change too.
        dump = source_of(settings).dump(plan.day)
        if stamp_of(list_day(settings, plan.table, plan.day), dump) == day_input.stamp:
            return
    raise PipelineError(f"The input of {plan.day} changed while it was read. Try again.")
