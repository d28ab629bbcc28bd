"""A period's whole way: sum it if it needs that, validate it, and publish it."""

import logging
from contextlib import ExitStack, suppress

from dp_pageviews.aggregate.rollups.plan import allowed_countries, plan_rollup
from dp_pageviews.errors import ValidationError, WaitingError
from dp_pageviews.ledger.rollups import (
    Rollup,
    last_published,
    published_draws,
    versions_of,
)
from dp_pageviews.policy.periods import Period
from dp_pageviews.publishing.area import Area
from dp_pageviews.publishing.rollups import publish_rollup, refuse_unclaimed
from dp_pageviews.quality.verdicts import announce
from dp_pageviews.settings import Settings

log = logging.getLogger(__name__)


def release_period(
    settings: Settings, period: Period, stack: ExitStack, *, allow_gaps: bool
) -> None:
    """Spark starts only if there is something to sum, and then lasts as long as `stack`."""

    def allowed_in(version: Rollup) -> set[str]:
        return allowed_countries(settings, version.among(published))

    versions, published = versions_of(settings, period), published_draws(settings, period.days)
    try:
        if plan := plan_rollup(settings, period, published, versions, allow_gaps=allow_gaps):
            from dp_pageviews.aggregate.rollups.job import roll_up
            from dp_pageviews.spark.session import spark_application

            checksums = {day: draw.record.sha256 for day, draw in plan.draws.items()}
            refuse_unclaimed(Area(settings), period, checksums)
            log.info("%s: summing the noisy counts of %d days", period, len(plan.draws))
            stack.enter_context(spark_application(settings))
            roll_up(settings, plan)
            versions = versions_of(settings, period)
        latest, allowed = versions[-1], allowed_in(versions[-1])
        if not latest.has_passed:
            from dp_pageviews.quality.rollup_gate import judge_rollup

            announce(period, judge_rollup(settings, latest, allowed), latest.report)
    except (WaitingError, ValidationError):
        # While a new version is held back, the last published one is still the one to restore.
        if out := last_published(versions):
            with suppress(ValidationError):
                publish_rollup(settings, out, allowed_in(out))
        raise
    outcome = "published" if publish_rollup(settings, latest, allowed) else "already published as"
    log.info("%s: %s %s", period, outcome, Area(settings).url(f"{period.key}.tsv"))
