"""The steps of a release, each a function of (settings, day) that is safe to repeat.

Spark, Tumult and Great Expectations are imported only by the step that needs them, so Airflow's
own processes can import this module.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import date, timedelta

from dp_pageviews.errors import InputError, PipelineError, UsageError, ValidationError
from dp_pageviews.failures import safe_errors
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.countries import laxer_than_built_in
from dp_pageviews.plan import Plan, plan_for, releasable_era
from dp_pageviews.policy.eras import CURRENT, today
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.release.activity import Activity
from dp_pageviews.release.area import Area, counts_name
from dp_pageviews.release.ledger import AlreadyDrawnError, Draw, Ledger, Redraw
from dp_pageviews.release.private import sweep_scratch
from dp_pageviews.release.spending import spent_on
from dp_pageviews.settings import Engine, Settings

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
        if is_drawn(settings, day):
            if draw := _recorded_draw(settings, day):
                _report_changes(settings, draw)
            return
        _draw(settings, _plan(settings, day, from_hourly), engine)


def validate(settings: Settings, day: date) -> None:
    with _step(settings, day, "validate"):
        draw = _recorded_draw(settings, day)
        if draw is None:
            return
        verdict = draw.verdict
        if draw.is_published and draw.is_intact and verdict and verdict.passed:
            log.info("%s: passed validation before it was published", day)
            return
        from dp_pageviews.quality.gate import judge

        log.info("%s: validating", day)
        verdict = judge(settings, draw)
        if not verdict.passed:
            raise ValidationError(
                f"{day} failed validation: {', '.join(verdict.named('failed'))}. The draw is kept. "
                f"The figures are in {draw.report}."
            )
        if warnings := verdict.named("warning"):
            log.warning(
                "%s: passed with warnings: %s. See %s", day, ", ".join(warnings), draw.report
            )
        else:
            log.info("%s: passed all %d expectations", day, len(verdict.checks))


def publish(settings: Settings, day: date) -> None:
    with _step(settings, day, "publish"):
        draw = _recorded_draw(settings, day)
        if draw is None:
            return
        from dp_pageviews.release.publishing import publish_draw

        # While a redraw is held back, the last published draw is still the one to restore.
        published = [other for other in Ledger(settings).draws(day) if other.is_published]
        verdict = draw.verdict
        if published and not (verdict and verdict.passed):
            publish_draw(settings, published[-1])
        written = publish_draw(settings, draw)
        where = Area(settings).url(counts_name(day))
        log.info("%s: %s %s", day, "published" if written else "already published as", where)


def run(
    settings: Settings, day: date, engine: Engine | None = None, *, from_hourly: bool = False
) -> None:
    aggregate(settings, day, engine, from_hourly=from_hourly)
    validate(settings, day)
    publish(settings, day)


def run_range(
    settings: Settings,
    days: Sequence[date],
    engine: Engine | None = None,
    *,
    from_hourly: bool = False,
) -> Iterator[tuple[date, PipelineError | None]]:
    """Release the days in one Spark application, going on past those that fail."""
    with ExitStack() as stack:
        for day in days:
            try:
                with safe_errors(settings, "Starting Spark"):
                    if not is_drawn(settings, day):
                        from dp_pageviews.spark.session import spark_application

                        stack.enter_context(spark_application(settings))
                run(settings, day, engine, from_hourly=from_hourly)
            except PipelineError as error:
                yield day, error
            else:
                yield day, None


@dataclass(frozen=True)
class RedrawProposal:
    plan: Plan
    number: int
    spent: Budget

    @property
    def total(self) -> Budget:
        return self.spent + self.plan.mechanism.budget


def propose_redraw(settings: Settings, day: date, *, from_hourly: bool = False) -> RedrawProposal:
    """What another draw would cost."""
    plan = _plan(settings, day, from_hourly)
    if not is_drawn(settings, day):
        raise UsageError(f"{day} has never been drawn. Use `dp-pageviews run`.")
    records = [draw.record for draw in Ledger(settings).draws(day)]
    usual = plan_for(settings, day).mechanism.budget
    number, spent = spent_on(Area(settings), day, records, usual)
    return RedrawProposal(plan, number + 1, spent)


def redraw(
    settings: Settings,
    proposal: RedrawProposal,
    reason: str,
    confirmed_by: str,
    engine: Engine | None = None,
) -> None:
    """The only way to a second draw. The caller has shown `proposal.total` to an operator."""
    if not reason.strip():
        raise UsageError("A redraw needs a reason.")
    day = proposal.plan.day
    note = Redraw(reason=reason, confirmed_by=confirmed_by, confirmed_total=proposal.total)
    with _step(settings, day, "aggregate"):
        _draw(settings, proposal.plan, engine, proposal.number, note)
    validate(settings, day)
    publish(settings, day)


@contextmanager
def _step(settings: Settings, day: date, name: str) -> Iterator[None]:
    releasable_era(day)
    activity = Activity(settings)
    try:
        with safe_errors(settings, f"{day}: {name}"):
            yield
            activity.clear_failure(day)
    except PipelineError as error:
        activity.note_failure(day, name, str(error))
        raise


def _plan(settings: Settings, day: date, from_hourly: bool) -> Plan:
    plan = plan_for(settings, day, from_hourly=from_hourly)
    if plan.method is not plan.era:
        expiry = day + timedelta(days=settings.input.retention_days)
        if today() < expiry or not layout.missing_hours(settings, CURRENT.table, day):
            raise UsageError(
                f"The views of {day} have not expired. --from-hourly gives a weaker guarantee, and "
                "is only for a day whose views are gone for good."
            )
    return plan


def _draw(
    settings: Settings,
    plan: Plan,
    engine: Engine | None,
    number: int = 1,
    note: Redraw | None = None,
) -> None:
    from dp_pageviews.drawing import draw

    if laxer := laxer_than_built_in(settings, plan.day):
        log.warning(
            "paths.countries protects these less than the built-in lists: %s", " ".join(laxer)
        )
    try:
        draw(settings, plan, engine or settings.engine, number, note)
    except AlreadyDrawnError:
        log.info(
            "%s: another run committed first; its draw stands and this one is discarded", plan.day
        )
    else:
        log.info("%s: committed draw %d at %s", plan.day, number, plan.mechanism.budget)


def _recorded_draw(settings: Settings, day: date) -> Draw | None:
    """The latest draw, or None for a day that is public but that the ledger has lost."""
    if draw := Ledger(settings).latest(day):
        return draw
    area = Area(settings)
    if not area.has_trace(day):
        raise ValidationError(f"{day} has not been drawn, so not validated. Run `aggregate` first.")
    if not area.has_file(day):
        raise InputError(
            f"{day} was published, but its file and its ledger record are both gone. Restore the "
            "ledger from a backup, or see `dp-pageviews redraw`."
        )
    log.warning(
        "%s: public already, with no ledger record. It is not redrawn: restore the ledger.", day
    )
    return None


def _report_changes(settings: Settings, draw: Draw) -> None:
    record = draw.record
    log.info(
        "%s: already drawn at %s; keeping that draw", record.day, f"{record.drawn_at:%F %R} UTC"
    )
    with suppress(OSError):  # The input may be expiring as we look.
        found = layout.fingerprint(settings, record.source_table, record.day)
        if found not in (None, record.input_fingerprint):
            log.warning("%s: the input has changed since the draw, which is kept", record.day)
    plan = plan_for(settings, record.day, from_hourly=record.source_table == "pageview_hourly")
    if plan.fingerprint != record.settings_fingerprint:
        log.warning("%s: the settings have changed since the draw, which is kept", record.day)
