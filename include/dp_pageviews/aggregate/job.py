"""The day's job: check the input, count, add noise, apply thresholds, and commit."""

import logging
from dataclasses import replace
from functools import partial

from pyspark.sql import SparkSession

from dp_pageviews.aggregate.commit import Aggregate, commit
from dp_pageviews.aggregate.day_input import DayInput, refuse_if_changed, with_day_input
from dp_pageviews.aggregate.grids import encode_blocks
from dp_pageviews.aggregate.known_cells import noise_of_test_cells
from dp_pageviews.aggregate.metrics_input import collect_truth
from dp_pageviews.aggregate.noisy_counts import kept_files
from dp_pageviews.aggregate.true_counts import TrueCounts, count_day
from dp_pageviews.guarantee.stores import refuse_kept_versions, refuse_mixing
from dp_pageviews.ledger.records import Redraw
from dp_pageviews.plan import Plan
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy.algorithm import release_counts
from dp_pageviews.privacy.buckets import Bucketed
from dp_pageviews.privacy.spark_frames import row_per_view
from dp_pageviews.privacy.totals import added_totals, count_totals, release_totals
from dp_pageviews.publishing.adaptive_rule import adaptive_rule
from dp_pageviews.publishing.totals_files import totals_files
from dp_pageviews.settings import Engine, Settings
from dp_pageviews.spark.session import size_partitions
from dp_pageviews.storage.commit import require_create_once

log = logging.getLogger(__name__)

_BYTES_PER_VIEW = 40


def draw(
    settings: Settings, plan: Plan, engine: Engine, number: int = 1, redraw: Redraw | None = None
) -> None:
    """Raises AlreadyDrawnError, and discards its noise unseen, if another process was first."""

    def draw_from(plan: Plan, day_input: DayInput) -> None:
        refuse_mixing(settings, plan.day, is_synthetic=day_input.opened.is_synthetic)
        aggregate = aggregate_day(settings, plan, day_input, engine)
        commit(settings, plan, aggregate, day_input, engine, number, redraw)

    require_create_once(settings)
    refuse_kept_versions(settings)
    with_day_input(settings, plan, draw_from)


def aggregate_day(settings: Settings, plan: Plan, day_input: DayInput, engine: Engine) -> Aggregate:
    rule = adaptive_rule(settings, plan)
    keys = day_input.keys
    log.info("%s: counting and checking the views", plan.day)
    with count_day(settings, plan, day_input.opened.views, keys) as true_counts:
        cells = len(keys.pages) * len(keys.countries)
        log.info("%s: adding noise to %s cells (%s engine)", plan.day, f"{cells:,}", engine)
        counts = (
            true_counts.counts
            if engine == "fast"
            else _views_for_tumult(settings, day_input, true_counts)
        )
        encode = encode_blocks if settings.rollups.periods else None
        release = release_counts(counts, keys, plan.mechanism, rule, engine, encode)

        kept = kept_files(true_counts, keys, release.encoded) if encode else {}
        truth = collect_truth(true_counts, plan, release.rows, keys.pages, rule)
    other_tables = []
    with_numbered_views = day_input.opened.with_numbered_views
    if plan.mechanism.totals and with_numbered_views:
        true_totals = added_totals(
            with_numbered_views(partial(count_totals, mechanism=plan.mechanism))
        )
        totals = release_totals(true_totals, keys.pages, plan.mechanism, engine)
        other_tables.append(partial(totals_files, totals))
    refuse_if_changed(settings, plan, day_input)  # Last, since Spark may have read the files again.
    more = {
        "item_share": day_input.public.item_share,
        "test_noise": _test_noise(plan.mechanism, engine),
    }
    truth = replace(truth, tally=truth.tally.model_copy(update=more))
    return Aggregate(release.rows, truth, rule, kept, other_tables)


def _test_noise(mechanism: Mechanism, engine: str) -> dict[str, dict[int, int]]:
    """Returns the noise of the test cells, for each tier and for each table of totals."""
    noise = noise_of_test_cells(mechanism, engine) if mechanism.countries else {}
    for part in mechanism.totals:
        noise |= noise_of_test_cells(mechanism.of_total(part), engine)
    return noise


def _views_for_tumult(settings: Settings, day_input: DayInput, true_counts: TrueCounts) -> Bucketed:
    spark = SparkSession.active()
    buckets = true_counts.counts.buckets
    size_partitions(spark, settings, _BYTES_PER_VIEW * true_counts.totals["views"].sum())
    scan = partial(day_input.opened.views.scan, spark, 2 * buckets)
    return row_per_view(scan, day_input.keys, settings.input.agent_types, buckets)
