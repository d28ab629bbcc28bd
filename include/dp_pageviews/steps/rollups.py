"""Releasing weeks and months."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import date

from dp_pageviews.errors import PipelineError, ValidationError, WaitingError
from dp_pageviews.ledger import rollup_state
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.retention import delete_unneeded_noisy_counts
from dp_pageviews.ledger.versions import last_published
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.policy.periods import Period, period_of
from dp_pageviews.settings import Settings
from dp_pageviews.steps.running import noted_step, start_spark
from dp_pageviews.steps.versions import publish_versions, validate_once
from dp_pageviews.storage.failures import safe_errors

log = logging.getLogger(__name__)


def rollup(settings: Settings, period: Period | str, *, allow_gaps: bool = False) -> None:
    """Sums a week or a month, and validates and publishes it, unless that is done.

    It returns nothing. Raises UsageError if such roll-ups are off or the period is not over,
    InputError if a day is lacking, and ValidationError if the sums fail the gate.
    """
    roll_up_each(settings, rollup_state.rollable_periods(settings, period), allow_gaps)


def rollup_all_due(settings: Settings) -> None:
    """Releases every week and month whose days are all published. Returns nothing.

    It goes on past a period that fails, and raises an error as `rollup` does at the end.
    """
    periods = due_periods(settings)
    if not settings.rollups.periods:
        log.info("No roll-up is due: rollups.periods is empty")
    elif not periods:
        log.info("No roll-up is due")
    roll_up_each(settings, periods)


def due_periods(settings: Settings) -> list[Period]:
    with safe_errors(settings, "rollup"):
        return rollup_state.due_periods(settings)


def follow_changed_day(settings: Settings, day: date) -> None:
    """Make the day's roll-ups again, if they have been made before."""
    periods = [period_of(day, kind) for kind in settings.rollups.periods]
    try:
        roll_up_each(settings, [period for period in periods if Ledger(settings).versions(period)])
    except WaitingError as error:
        log.warning("%s", error)


def roll_up_each(settings: Settings, periods: Sequence[Period], allow_gaps: bool = False) -> None:
    """Rolls the periods up, in at most one Spark application.

    Goes on past a period that fails, and raises at the end.
    """
    errors = []
    with ExitStack() as stack:
        for period in periods:
            try:
                with noted_step(settings, period, "rollup"):
                    _roll_up(settings, period, stack, allow_gaps)
            except PipelineError as error:
                errors.append(error)
    try:
        with safe_errors(settings, "Deleting noisy counts"):
            if periods:
                delete_unneeded_noisy_counts(settings)
    except PipelineError as error:
        errors.append(error)
    if errors:
        most_serious, *others = sorted(errors, key=lambda error: isinstance(error, WaitingError))
        for other in others:
            log.warning("%s", other)
        raise most_serious


def _roll_up(settings: Settings, period: Period, stack: ExitStack, allow_gaps: bool) -> None:
    from dp_pageviews.aggregate.rollups.plan import plan_rollup

    ledger = Ledger(settings)
    try:
        if plan := plan_rollup(settings, period, allow_gaps=allow_gaps):
            from dp_pageviews.aggregate.rollups.job import roll_up

            log.info("%s: summing the noisy counts of %d days", period, len(plan.draws))
            start_spark(settings, stack)
            roll_up(settings, plan)
        elif Withdrawals(settings).cover(ledger.versions(period)[-1]):
            log.info("%s: stays down, since it cannot be made without a withdrawn day", period)
            return
        validate_once(settings, ledger.versions(period)[-1])
    except (WaitingError, ValidationError):
        # While a new version is held back, the last published one is still the one to restore.
        if published := last_published(ledger.versions(period)):
            with suppress(ValidationError):
                publish_versions(settings, [published], Withdrawals(settings))
        raise
    publish_versions(settings, ledger.versions(period), Withdrawals(settings))
