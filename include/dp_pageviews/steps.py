"""The steps of a release, each a function of (settings, day) that is safe to repeat.

Spark, Tumult and Great Expectations are imported only by the step that needs them, so Airflow's
own processes can import this module.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from importlib.util import find_spec

from dp_pageviews.dataset.folder import published_tsv
from dp_pageviews.errors import InputError, PipelineError, UsageError, ValidationError, WaitingError
from dp_pageviews.inputs.countries import published_against_built_in
from dp_pageviews.inputs.discovery.completeness import list_day, spark_if_needed
from dp_pageviews.inputs.site.loaded_day import expire_loaded_days, loaded_day
from dp_pageviews.ledger import rollup_state
from dp_pageviews.ledger.draws import AlreadyDrawnError, Draw, Ledger, Redraw
from dp_pageviews.ledger.retention import delete_unneeded_noisy_counts, expire_true_counts
from dp_pageviews.ledger.versions import Rollup, Version, last_published
from dp_pageviews.lifecycle.bound import with_k_of_day
from dp_pageviews.lifecycle.claims import History
from dp_pageviews.lifecycle.redraws import RedrawProposal, propose
from dp_pageviews.lifecycle.totals import costs_so_far
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.changes import input_has_changed, settings_have_changed
from dp_pageviews.monitoring.scan import scan
from dp_pageviews.plan import Plan, plan_for, releasable_era
from dp_pageviews.policy.eras import CURRENT, today
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.periods import Period, ReleaseKey, period_of
from dp_pageviews.settings import Engine, Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.failures import safe_errors
from dp_pageviews.storage.private import sweep_scratch

log = logging.getLogger(__name__)


def is_drawn(settings: Settings, day: date) -> bool:
    """A drawn day needs neither Spark nor its input again."""
    return bool(Ledger(settings).draws(day)) or bool(History(settings, day).published)


def aggregate(
    settings: Settings, day: date, engine: Engine | None = None, *, from_hourly: bool = False
) -> None:
    """Draw the day's noise, unless it has been drawn."""
    with _step(settings, day, "aggregate"):
        sweep_scratch(settings)
        if draws := Ledger(settings).draws(day):
            _report_changes(settings, draws[-1])
        elif not _is_public_without_record(settings, day):
            _draw(settings, _plan_to_draw(settings, day, from_hourly=from_hourly), engine)


def validate(settings: Settings, day: date) -> None:
    """Put the latest draw through the gate."""
    with _step(settings, day, "validate"):
        if draws := _recorded_draws(settings, day):
            _validate(settings, draws[-1])


def publish(settings: Settings, day: date) -> None:
    """Put the latest draw in the download area, or restore it there."""
    with _step(settings, day, "publish"):
        if draws := _recorded_draws(settings, day):
            _publish(settings, draws)
        else:
            from dp_pageviews.publishing.publisher import complete_unrecorded

            complete_unrecorded(settings, day)


def reindex(settings: Settings) -> list[str]:
    """Bring every index and lookup in line with the published files. Returns the datasets."""
    from dp_pageviews.publishing import indexes

    with safe_errors(settings, "reindex"):
        return indexes.reindex(settings)


def rollup(settings: Settings, period: Period | str, *, allow_gaps: bool = False) -> None:
    """Sum a week or a month, validate it and publish it, unless that is done."""
    _roll_up_each(settings, rollup_state.rollable_periods(settings, period), allow_gaps)


def rollup_all_due(settings: Settings) -> None:
    if not (periods := due_periods(settings)):
        log.info(
            "No roll-up is due%s", "" if settings.rollups.periods else ": rollups.periods is empty"
        )
    _roll_up_each(settings, periods)


def due_periods(settings: Settings) -> list[Period]:
    with safe_errors(settings, "rollup"):
        return rollup_state.due_periods(settings)


def expire(settings: Settings) -> int:
    """Delete the true counts that are due. Returns how many files and folders were deleted."""
    now = datetime.now(UTC)
    with safe_errors(settings, "expire"):
        try:
            deleted = _expire_true_counts(settings, now)
        finally:  # A delete that one store refuses must not keep the other's files.
            deleted_days = _expire_loaded_days(settings, now)
        return deleted + deleted_days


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
                        _start_spark(settings, stack)
                _release(settings, day, engine, from_hourly)
            except PipelineError as error:
                yield day, error
            else:
                yield day, None


def propose_redraw(settings: Settings, day: date, *, from_hourly: bool = False) -> RedrawProposal:
    """What another draw would cost."""
    releasable_era(day)
    earlier, _ = costs_so_far(settings, day)
    return propose(_plan_to_draw(settings, day, earlier, from_hourly=from_hourly), earlier)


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
        _roll_up_each(settings, [period for period in periods if Ledger(settings).versions(period)])
    except WaitingError as error:
        log.warning("%s", error)


def _expire_true_counts(settings: Settings, now: datetime) -> int:
    """A scan makes its cache drop the figures that it kept from the deleted reports."""
    try:
        deleted = expire_true_counts(settings, now)
    except OSError:
        scan(settings)
        raise
    if deleted:
        scan(settings)
    return deleted


def _expire_loaded_days(settings: Settings, now: datetime) -> int:
    if not settings.site:
        return 0
    with spark_if_needed(settings, CURRENT.table):
        return expire_loaded_days(settings, now)


def _start_spark(settings: Settings, stack: ExitStack) -> None:
    """Once for all of a range. It runs for as long as `stack`."""
    from dp_pageviews.spark.session import is_running, spark_application

    if not is_running():
        stack.enter_context(spark_application(settings))


def _roll_up_each(settings: Settings, periods: Sequence[Period], allow_gaps: bool = False) -> None:
    """In one Spark application, if any. Goes on past a period that fails, and raises at the end."""
    errors = []
    with ExitStack() as stack:
        for period in periods:
            try:
                with _step(settings, period, "rollup"):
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
            _start_spark(settings, stack)
            roll_up(settings, plan)
        _validate(settings, ledger.versions(period)[-1])
    except (WaitingError, ValidationError):
        # While a new version is held back, the last published one is still the one to restore.
        if published := last_published(ledger.versions(period)):
            with suppress(ValidationError):
                _publish(settings, [published])
        raise
    _publish(settings, ledger.versions(period))


def _validate(settings: Settings, version: Draw | Rollup) -> None:
    """A version is validated again, against today's bounds, until it is published."""
    key, report = version.key, version.report
    if (
        version.has_passed
        and (version.is_published or not files.names(version.truth))
        and version.is_intact
    ):
        log.info("%s: has already passed validation", key)
        return
    from dp_pageviews.quality.gate import validate_version

    log.info("%s: validating", key)
    verdict = validate_version(settings, version)
    if not verdict.passed:
        kept = " The draw is kept." if isinstance(version, Draw) else ""
        failed = ", ".join(verdict.named("failed"))
        raise ValidationError(
            f"{key} failed validation: {failed}.{kept} The figures are in {report}."
        )
    if warnings := verdict.named("warning"):
        log.warning("%s: passed with warnings: %s. See %s", key, ", ".join(warnings), report)
    else:
        log.info("%s: passed all %d expectations", key, len(verdict.checks))


def _publish(settings: Settings, versions: Sequence[Version]) -> None:
    from dp_pageviews.publishing.publisher import publish_latest

    key = versions[-1].key
    outcome = "published" if publish_latest(settings, versions) else "already published as"
    log.info("%s: %s %s", key, outcome, published_tsv(settings, key))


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
def _step(settings: Settings, key: ReleaseKey, name: str) -> Iterator[None]:
    if isinstance(key, date):
        releasable_era(key)
    activity = Activity(settings)
    try:
        with safe_errors(settings, f"{key}: {name}"):
            yield
            activity.clear_failure(key)
    except PipelineError as error:
        if not isinstance(error, WaitingError):  # A period that waits for its days has not failed.
            activity.note_failure(key, name, str(error), error.exit_code)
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
    from dp_pageviews.aggregate.job import draw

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
    if not History(settings, day).published:
        return False
    if not files.exists(published_tsv(settings, day)):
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


def _plan_to_draw(
    settings: Settings, day: date, earlier: Sequence[Cost] = (), *, from_hourly: bool = False
) -> Plan:
    """As `plan_for`, but the hourly table stands in only for views that are gone.

    A site's day is loaded first, since the plan depends on how its views were flagged.
    """
    plan = plan_for(settings, day, from_hourly=from_hourly)
    if settings.site:
        from dp_pageviews.ingest.access_logs.loading import load_from_site_logs

        if not plan.site:
            raise UsageError(
                f"A site's days start on {CURRENT.first_day}, and have no hourly table."
            )
        with spark_if_needed(settings, plan.table):
            load_from_site_logs(settings, settings.site, day)
            loaded = loaded_day(settings, day)
        if loaded:
            plan = replace(plan, mechanism=plan.mechanism.model_copy(update={"unit": loaded.unit}))
            return with_k_of_day(settings, plan, loaded_k=loaded.max_pages, earlier=earlier)
    if plan.method is not plan.era:
        expiry = day + timedelta(days=settings.input.retention_days)
        if today() < expiry or _has_views(settings, day):
            raise UsageError(
                f"The views of {day} have not expired, or some are still there. --from-hourly "
                "gives a weaker guarantee, and is only for a day whose views are gone for good."
            )
    return with_k_of_day(settings, plan, earlier=earlier)


def _has_views(settings: Settings, day: date) -> bool:
    with spark_if_needed(settings, CURRENT.table):
        return list_day(settings, CURRENT.table, day).has_data
