"""The Spark job: check input, key space, count, noise, threshold, metrics."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from importlib import import_module
from typing import TypeVar

import pandas as pd
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession

from dp_pageviews.aggregate.census import Census, take_census, views_in_spark
from dp_pageviews.aggregate.gathering import gather_truth
from dp_pageviews.aggregate.keeping import kept_files
from dp_pageviews.dataset import tsv
from dp_pageviews.errors import InputError, NoPageIdsError, PipelineError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.arrival import reaching, whole_listing
from dp_pageviews.inputs.columns import view_fields
from dp_pageviews.inputs.dump.text import packing_of
from dp_pageviews.inputs.items import open_items
from dp_pageviews.inputs.listing import list_day, stamp_of
from dp_pageviews.inputs.partitions import open_rows
from dp_pageviews.inputs.public_counts import read_pages
from dp_pageviews.inputs.readers import Rows
from dp_pageviews.plan import Plan
from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.privacy.buckets import Bucketed
from dp_pageviews.privacy.counting import count_cells_in_spark
from dp_pageviews.privacy.grids import Shards
from dp_pageviews.privacy.keyspace import KeySpace, key_space
from dp_pageviews.privacy.thresholds import learn_rule
from dp_pageviews.publishing.area import Area, counts_name
from dp_pageviews.quality.truth import Truth
from dp_pageviews.settings import Engine, Settings
from dp_pageviews.spark.session import size_partitions, spark_application
from dp_pageviews.storage.stored import sha256

T = TypeVar("T")
log = logging.getLogger(__name__)

_BYTES_PER_VIEW = 40
_DAYS_TO_LEARN_FROM = 7
_DAYS_TO_LOOK_BACK = 30


@dataclass(frozen=True)
class DayInput:
    files: Rows
    keys: KeySpace
    fingerprint: str | None
    skipped_dump_lines: int
    stamp: str | None = None
    is_synthetic: bool = False
    item_share: float | None = None


@dataclass(frozen=True)
class Aggregate:
    """A draw that is not yet committed. Nobody may see it until it is."""

    released: pd.DataFrame
    truth: Truth
    rule: AdaptiveRule | None
    kept: Mapping[str, bytes] = field(default_factory=dict)
    """Files for its roll-ups."""


def on_input(settings: Settings, plan: Plan, work: Callable[[Plan, DayInput], T]) -> T:
    """An early day is keyed on titles, unless the views' schema or the dump has none.

    The key is published, so no private row may play a part in choosing it.
    """
    with ExitStack() as spark:
        if plan.day < settings.input.page_ids_from:
            by_title = replace(plan, by_title=True)
            with suppress(NoPageIdsError):
                return work(by_title, spark.enter_context(open_input(settings, by_title)))
            log.info("%s: there are no titles, so pages are keyed on their ids", plan.day)
        return work(plan, spark.enter_context(open_input(settings, plan)))


@contextmanager
def open_input(settings: Settings, plan: Plan) -> Iterator[DayInput]:
    """Check what can be checked without Spark, then start it and read the key space."""
    day, limits = plan.day, settings.input
    with reaching(settings, plan.table, "pageview_complete", "page_items"):
        listing, dump = whole_listing(settings, plan.table, day), layout.find_dump(settings, day)
        if dump is None:
            raise InputError(f"The public counts are missing: {layout.dump_path(settings, day)}.")
        views = open_rows(
            listing, dump, day, view_fields(plan.table, by_title=plan.by_title), limits
        )
        packing = packing_of(dump, limits.max_line_length)
        items = open_items(settings, day) if plan.era.has_item_ids else None
        # Tumult takes seconds to import, and so does Spark to start.
        threading.Thread(target=import_module, args=["dp_pageviews.privacy.algorithm"]).start()
        with spark_application(settings) as spark:
            log.info("%s: reading the public counts", day)
            least = plan.mechanism.ingestion_threshold
            public = read_pages(
                spark, settings, dump, packing, items, least, by_title=plan.by_title
            )
            yield DayInput(
                views.rows,
                key_space(public.pages, plan.mechanism),
                views.fingerprint,
                public.skipped_lines,
                stamp_of(listing, dump),
                listing.is_synthetic,
                pc.mean(pc.not_equal(public.pages["item_id"], "")).as_py() if items else None,
            )


def aggregate_day(settings: Settings, plan: Plan, source: DayInput, engine: Engine) -> Aggregate:
    rule = _adaptive_rule(settings, plan)
    log.info("%s: counting and checking the views", plan.day)
    with take_census(settings, plan, source.files, source.keys) as census:
        cells = census.pages * len(source.keys.countries)
        log.info("%s: adding noise to %s cells (%s engine)", plan.day, f"{cells:,}", engine)
        from dp_pageviews.aggregate.test_cells import noise_of_test_cells
        from dp_pageviews.privacy.algorithm import release

        counts = _counts_for(engine, settings, plan, source, census)
        noisy: Shards | None = [] if settings.rollups.periods else None
        released = release(counts, source.keys, plan.mechanism, rule, engine, noisy)
        kept = {} if noisy is None else kept_files(census, source.keys, noisy)
        truth = gather_truth(census, plan, released, source.keys, rule)
        test_noise = noise_of_test_cells(plan.mechanism, engine)
    _refuse_if_changed(settings, plan, source)  # Last, since Spark may have read the files again.
    tally = truth.tally.model_copy(
        update={"item_share": source.item_share, "test_noise": test_noise}
    )
    return Aggregate(released, replace(truth, tally=tally), rule, kept)


def _counts_for(
    engine: Engine, settings: Settings, plan: Plan, source: DayInput, census: Census
) -> Bucketed | DataFrame:
    """The `tumult` engine counts for itself, so that it checks the fast one."""
    if engine == "tumult":
        size_partitions(
            SparkSession.active(), settings, _BYTES_PER_VIEW * census.totals["views"].sum()
        )
        return count_cells_in_spark(views_in_spark(settings, plan, source.files, source.keys))
    return census.cells


def _refuse_if_changed(settings: Settings, plan: Plan, source: DayInput) -> None:
    """Files that were rewritten during the scan may have been counted twice, or not at all."""
    if source.stamp:
        dump = layout.find_dump(settings, plan.day)
        if not dump or stamp_of(list_day(settings, plan.table, plan.day), dump) != source.stamp:
            raise PipelineError(f"The input of {plan.day} changed while it was read. Try again.")


def _adaptive_rule(settings: Settings, plan: Plan) -> AdaptiveRule | None:
    if plan.parameters.thresholds == "fixed":
        return None
    area = Area(settings)
    checksums = area.checksums(plan.era.dataset)
    oldest = plan.day - timedelta(days=_DAYS_TO_LOOK_BACK)
    days = sorted(day for day in checksums if oldest <= day < plan.day)[-_DAYS_TO_LEARN_FROM:]
    history = {
        str(day): tsv.decode(content, plan.era)
        for day in days
        if (content := area.read(counts_name(day))) and sha256(content) == checksums[day]
    }
    if not history:
        log.info("%s: no earlier release to learn from, so the threshold is fixed", plan.day)
    return learn_rule(history, plan.mechanism, plan.parameters.threshold_floor)
