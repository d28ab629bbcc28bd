"""Opening a day's input: the checks that need no counts, and the key space."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import TypeVar

from dp_pageviews.aggregate.list_threshold import for_list
from dp_pageviews.errors import MissingInputError, NoPageKeyError, PipelineError
from dp_pageviews.plan import Plan
from dp_pageviews.privacy.key_space import KeySpace, key_space
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.sources.source import OpenDay, PublicPages
from dp_pageviews.spark.session import spark_application

T = TypeVar("T")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DayInput:
    opened: OpenDay
    public: PublicPages
    keys: KeySpace


def with_day_input(
    settings: Settings, plan: Plan, work: Callable[[Plan, DayInput], T], *, is_preview: bool = False
) -> T:
    """An early day is keyed on titles, unless the views' schema or the dump has none.

    The key is published, so no private row may play a part in choosing it.
    """
    opening = partial(open_input, settings, is_preview=is_preview)
    with ExitStack() as spark:
        if plan.day < settings.input.page_ids_from:
            by_title = replace(plan, by_title=True)
            with suppress(NoPageKeyError):
                return work(by_title, spark.enter_context(opening(by_title)))
            log.info("%s: there are no titles, so pages are keyed on their ids", plan.day)
        day_input = spark.enter_context(opening(plan))
        if plan.mechanism.has_page_list:
            plan = for_list(settings, plan, len(day_input.keys.pages))
        return work(plan, day_input)


@contextmanager
def open_input(settings: Settings, plan: Plan, *, is_preview: bool = False) -> Iterator[DayInput]:
    """Check what can be checked without Spark, then start it and read the key space."""
    source = source_of(settings)
    with source.open_for_preview(plan) if is_preview else source.open_day(plan) as opened:
        # Tumult takes seconds to import, and so does Spark to start.
        threading.Thread(target=import_module, args=["dp_pageviews.privacy.fast_engine"]).start()
        with spark_application(settings) as spark:
            public = opened.read_pages(spark)
            yield DayInput(opened, public, key_space(public.pages, plan.mechanism))


def refuse_if_changed(settings: Settings, plan: Plan, day_input: DayInput) -> None:
    """Files that were rewritten during the scan may have been counted twice, or not at all."""
    with suppress(MissingInputError):  # That is a change too.
        if source_of(settings).state_of(plan.day, plan.table).stamp == day_input.opened.stamp:
            return
    raise PipelineError(f"The input of {plan.day} changed while it was read. Try again.")
