"""The Spark job: check input, key space, count, noise, threshold, metrics."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

import pandas as pd

from dp_pageviews.aggregate.census import take_census
from dp_pageviews.aggregate.gathering import gather_truth
from dp_pageviews.dataset import tsv
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.dump_file import check_dump_file
from dp_pageviews.inputs.partitions import FilesBySchema, private_files
from dp_pageviews.inputs.public_counts import read_public_counts
from dp_pageviews.plan import Plan
from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.privacy.algorithm import release
from dp_pageviews.privacy.keyspace import KeySpace, key_space
from dp_pageviews.privacy.thresholds import learn_rule
from dp_pageviews.publishing.area import Area, counts_name
from dp_pageviews.quality.truth import Truth
from dp_pageviews.settings import Engine, Settings
from dp_pageviews.spark.session import size_partitions, spark_application
from dp_pageviews.storage.files import entry
from dp_pageviews.storage.stored import sha256

log = logging.getLogger(__name__)

_DAYS_TO_LEARN_FROM = 7
_DAYS_TO_LOOK_BACK = 30


@dataclass(frozen=True)
class DayInput:
    files: FilesBySchema
    keys: KeySpace
    fingerprint: str | None
    skipped_dump_lines: int


@dataclass(frozen=True)
class Aggregate:
    """A draw that is not yet committed. Nobody may see it until it is."""

    released: pd.DataFrame
    truth: Truth
    rule: AdaptiveRule | None


@contextmanager
def open_input(settings: Settings, plan: Plan) -> Iterator[DayInput]:
    """Check what can be checked without Spark, then start it and read the key space."""
    files = private_files(settings, plan.table, plan.day)
    dump = layout.dump_path(settings, plan.day)
    check_dump_file(dump, settings.input.max_line_length)
    fingerprint = layout.fingerprint(settings, plan.table, plan.day)
    entries = (entry(path) for paths in (*files.values(), [dump]) for path in paths)
    size = sum(found.size for found in entries if found)
    with spark_application(settings) as spark:
        size_partitions(spark, settings, size)
        log.info("%s: reading the public counts", plan.day)
        public = read_public_counts(spark, settings, dump, plan.mechanism.ingestion_threshold)
        try:
            keys = key_space(public.pages, plan.mechanism)
            yield DayInput(files, keys, fingerprint, public.skipped_lines)
        finally:
            public.pages.unpersist()


def aggregate_day(settings: Settings, plan: Plan, source: DayInput, engine: Engine) -> Aggregate:
    rule = _adaptive_rule(settings, plan)
    log.info("%s: counting and checking the views", plan.day)
    with take_census(settings, plan, source.files, source.keys) as census:
        cells = census.pages * len(source.keys.countries)
        log.info("%s: adding noise to %s cells (%s engine)", plan.day, f"{cells:,}", engine)
        counts = census.cells.where("public_views IS NOT NULL")
        released = release(counts, source.keys, plan.mechanism, rule, engine)
        return Aggregate(released, gather_truth(census, plan, released), rule)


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
