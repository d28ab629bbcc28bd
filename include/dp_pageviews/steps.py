"""The steps of a release, each a function of (settings, day) that is safe to repeat.

Spark, Tumult and Great Expectations are imported only by the step that needs them, so Airflow's
own processes can import this module.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, date, datetime
from importlib.util import find_spec

from dp_pageviews.errors import InputError, PipelineError, UsageError, ValidationError, WaitingError
from dp_pageviews.inputs.countries import published_against_built_in
from dp_pageviews.ledger.client_bound import with_k_of_nearby_days
from dp_pageviews.ledger.draws import AlreadyDrawnError, Draw, Ledger, Redraw
from dp_pageviews.ledger.retention import delete_unneeded_noisy_counts, expire_true_counts
from dp_pageviews.ledger.rollups import rollable_periods, versions_of
from dp_pageviews.ledger.spending import RedrawProposal, propose
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.changes import input_has_changed, settings_have_changed
from dp_pageviews.monitoring.periods import noting_failure
from dp_pageviews.monitoring.status import Status
from dp_pageviews.monitoring.survey import take_survey
from dp_pageviews.plan import Plan, plan_to_draw, releasable_era
from dp_pageviews.policy.periods import Period, period_of
from dp_pageviews.publishing.area import Area, counts_name
from dp_pageviews.publishing.evidence import costs_so_far
from dp_pageviews.quality.verdicts import announce
from dp_pageviews.settings import Engine, Settings
from dp_pageviews.storage.failures import safe_errors
from dp_pageviews.storage.private import sweep_scratch

log = logging.getLogger(__name__)


def is_drawn(settings: Settings, day: date) -> bool:
    """A drawn day needs neither Spark nor its input again."""
    return bool(Ledger(settings).draws(day)) or Area(settings).has_trace(day)


def aggregate(
    settings: Settings, day: date, engine: Engine | None = None, *, from_hourly: bool = False
) -> None:
    """Draw the day's noise, unless it has been drawn."""
    with _step(settings, day, "aggregate"):
        sweep_scratch(settings)
        if draws := Ledger(settings).draws(day):
            _report_changes(settings, draws[-1])
        elif not _is_public_without_record(settings, day):
            plan = plan_to_draw(settings, day, from_hourly=from_hourly)
            _draw(settings, with_k_of_nearby_days(settings, plan), engine)


def validate(settings: Settings, day: date) -> None:
    """Put the latest draw through the gate."""
    with _step(settings, day, "validate"):
        if not (draws := _recorded_draws(settings, day)):
            return
        draw = draws[-1]
        if draw.is_published and draw.has_passed and draw.is_intact:
            log.info("%s: passed validation before it was published", day)
            return
        from dp_pageviews.quality.gate import judge

        log.info("%s: validating", day)
        announce(day, judge(settings, draw), draw.report)


def publish(settings: Settings, day: date) -> None:
    """Put the latest draw in the download area, or restore it there."""
    with _step(settings, day, "publish"):
        draws = _recorded_draws(settings, day)
        from dp_pageviews.publishing.publish import complete_unrecorded, publish_latest

        if not draws:
            complete_unrecorded(settings, day)
            return
        outcome = "published" if publish_latest(settings, draws) else "already published as"
        log.info("%s: %s %s", day, outcome, Area(settings).url(counts_name(day)))


def rollup(settings: Settings, period: Period | str, *, allow_gaps: bool = False) -> None:
    """Sum a week or a month, validate it and publish it, unless that is done."""
    _roll_up_each(settings, rollable_periods(settings, period), allow_gaps)


def rollup_all_due(settings: Settings) -> None:
    if not (periods := due_periods(settings)):
        log.info(
            "No roll-up is due%s", "" if settings.rollups.periods else ": rollups.periods is empty"
        )
    _roll_up_each(settings, periods)


def due_periods(settings: Settings) -> list[Period]:
    """Those whose days are all out, and that have no roll-up of them yet."""
    kinds = settings.rollups.periods
    with safe_errors(settings, "rollup"):
        found = Status(settings, quickly=True).rollups() if kinds else []
    return [status.period for status in found if status.is_due and status.period.kind in kinds]


def expire(settings: Settings) -> int:
    """Delete the true counts that are due. Returns how many files and folders went."""
    with safe_errors(settings, "expire"):
        if deleted := expire_true_counts(settings, datetime.now(UTC)):
            take_survey(settings)  # It drops the figures that it kept from those reports.
        return deleted


def run(
    settings: Settings, day: date, engine: Engine | None = None, *, from_hourly: bool = False
) -> None:
    with _expiring_afterwards(settings):
        _release(settings, day, engine, from_hourly)


def run_range(
    settings: Settings,
    days: Sequence[date],
    engine: Engine | None = None,
    *,
    from_hourly: bool = False,
) -> Iterator[tuple[date, PipelineError | None]]:
    """Release the days in one Spark application, going on past those that fail."""
    with _expiring_afterwards(settings), ExitStack() as stack:
        for day in days:
            try:
                with safe_errors(settings, "Starting Spark"):
                    if not is_drawn(settings, day):
                        from dp_pageviews.spark.session import spark_application

                        stack.enter_context(spark_application(settings))
                _release(settings, day, engine, from_hourly)
            except PipelineError as error:
                yield day, error
            else:
                yield day, None


def propose_redraw(settings: Settings, day: date, *, from_hourly: bool = False) -> RedrawProposal:
    """What another draw would cost."""
    plan = plan_to_draw(settings, day, from_hourly=from_hourly)
    return propose(plan, costs_so_far(settings, day)[0])


def redraw(
    settings: Settings,
    proposal: RedrawProposal,
    reason: str,
    confirmed_by: str,
    engine: Engine | None = None,
) -> None:
    """The only way to a second draw. The caller has shown `proposal.total` to an operator."""
    day, note = proposal.plan.day, proposal.confirmed(reason, confirmed_by)
    with _step(settings, day, "aggregate"):
        _draw(settings, proposal.plan, engine, proposal.number, note)
    validate(settings, day)
    publish(settings, day)
    periods = (period_of(day, kind) for kind in settings.rollups.periods)
    try:
        _roll_up_each(settings, [period for period in periods if versions_of(settings, period)])
    except WaitingError as error:
        log.warning("%s", error)


def _roll_up_each(settings: Settings, periods: Sequence[Period], allow_gaps: bool = False) -> None:
    """In one Spark application, if any. Goes on past a period that fails, and raises at the end."""
    errors = []
    with ExitStack() as stack:
        for period in periods:
            try:
                with noting_failure(settings, period), safe_errors(settings, f"{period}: rollup"):
                    from dp_pageviews.aggregate.rollups.releasing import release_period

                    release_period(settings, period, stack, allow_gaps=allow_gaps)
            except PipelineError as error:
                errors.append(error)
    try:
        with safe_errors(settings, "Deleting noisy counts"):
            if periods:
                delete_unneeded_noisy_counts(settings)
    except PipelineError as error:
        errors.append(error)
    if errors:
        gravest, *others = sorted(errors, key=lambda error: isinstance(error, WaitingError))
        for other in others:
            log.warning("%s", other)
        raise gravest


def _release(settings: Settings, day: date, engine: Engine | None, from_hourly: bool) -> None:
    aggregate(settings, day, engine, from_hourly=from_hourly)
    validate(settings, day)
    publish(settings, day)


@contextmanager
def _expiring_afterwards(settings: Settings) -> Iterator[None]:
    """Also after a failure, which is then the one to report."""
    try:
        yield
    except PipelineError:
        with suppress(PipelineError):
            expire(settings)
        raise
    expire(settings)


@contextmanager
def _step(settings: Settings, day: date, name: str) -> Iterator[None]:
    releasable_era(day)
    activity = Activity(settings)
    try:
        with safe_errors(settings, f"{day}: {name}"):
            yield
            activity.clear_failure(day)
    except PipelineError as error:
        activity.note_failure(day, name, str(error), error.exit_code)
        raise


def _draw(
    settings: Settings,
    plan: Plan,
    engine: Engine | None,
    number: int = 1,
    note: Redraw | None = None,
) -> None:
    if not find_spec("tmlt"):
        raise UsageError(
            "Drawing needs Tumult, which needs Python 3.11 or 3.12. Install dp-pageviews there "
            "and, under Airflow, name that interpreter in airflow.job_python."
        )
    from dp_pageviews.aggregate.drawing import draw

    if laxer := published_against_built_in(plan.day, plan.mechanism):
        log.warning(
            "paths.countries publishes these against the built-in lists: %s", " ".join(laxer)
        )
    try:
        draw(settings, plan, engine or settings.engine, number, note)
    except AlreadyDrawnError:
        log.info(
            "%s: another run committed first; its draw stands and this one is discarded", plan.day
        )
    else:
        log.info("%s: committed draw %d at %s", plan.day, number, plan.mechanism.budget)


def _recorded_draws(settings: Settings, day: date) -> list[Draw]:
    """Empty only for a day that is public but that the ledger has lost."""
    draws = Ledger(settings).draws(day)
    if not (draws or _is_public_without_record(settings, day)):
        raise ValidationError(f"{day} has not been drawn, so not validated. Run `aggregate` first.")
    return draws


def _is_public_without_record(settings: Settings, day: date) -> bool:
    area = Area(settings)
    if not area.has_trace(day):
        return False
    if not area.has_file(day):
        raise InputError(
            f"{day} was published, but its file and its ledger record are both gone. Restore the "
            "ledger from a backup, or see `dp-pageviews redraw`."
        )
    log.warning(
        "%s: public already, with no ledger record. It is not redrawn: restore the ledger.", day
    )
    return True


def _report_changes(settings: Settings, draw: Draw) -> None:
    record, day = draw.record, draw.record.day
    log.info("%s: already drawn at %s; keeping that draw", day, f"{record.drawn_at:%F %R} UTC")
    if input_has_changed(settings, draw):
        log.warning("%s: the input has changed since the draw, which is kept", day)
    if settings_have_changed(settings, record):
        log.warning("%s: the settings have changed since the draw, which is kept", day)
