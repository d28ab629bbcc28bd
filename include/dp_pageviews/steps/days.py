"""Releasing a day."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from datetime import date
from functools import partial
from importlib.util import find_spec

from dp_pageviews.dataset.folder import published_tsv
from dp_pageviews.errors import InputError, PipelineError, UsageError, ValidationError
from dp_pageviews.guarantee.bound import with_k_of_day
from dp_pageviews.guarantee.imports import is_imported
from dp_pageviews.guarantee.journal import Journal, costs_so_far
from dp_pageviews.guarantee.redraws import RedrawProposal, propose
from dp_pageviews.ledger.draws import AlreadyDrawnError, Draw, Ledger
from dp_pageviews.ledger.imports import metadata_of_import
from dp_pageviews.ledger.records import Redraw
from dp_pageviews.ledger.versions import last_published
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.monitoring.changes import input_has_changed, keep_draw, settings_have_changed
from dp_pageviews.monitoring.scan import scan
from dp_pageviews.plan import Plan, plan_for, releasable_era
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.settings import Engine, Settings
from dp_pageviews.sources import source_of
from dp_pageviews.steps.rollups import follow_changed_day
from dp_pageviews.steps.running import noted_step, start_spark
from dp_pageviews.steps.upkeep import expiring_afterwards, finish_withdrawals
from dp_pageviews.steps.versions import publish_versions, validate_once
from dp_pageviews.storage import files
from dp_pageviews.storage.failures import safe_errors
from dp_pageviews.storage.private import sweep_scratch

log = logging.getLogger(__name__)


def is_drawn(settings: Settings, day: date) -> bool:
    """Returns whether the day is drawn, imported or withdrawn, and so needs no input.

    Raises InputError if the day's records are damaged.
    """
    if Ledger(settings).draws(day) or Journal(settings, day, []).shown:
        return True
    return day in Withdrawals(settings).days or metadata_of_import(settings, day) is not None


def aggregate(
    settings: Settings, day: date, engine: Engine | None = None, *, from_hourly: bool = False
) -> None:
    """Draws the day's noise and commits it, unless the day is drawn. Returns nothing.

    Raises InputError if the input is missing or unfit, UsageError if the day is not over or the
    settings are wrong, and PipelineError if trying again may help. No budget is spent then.
    """
    with _day_step(settings, day, "aggregate"):
        sweep_scratch(settings)
        if _stays_withdrawn(settings, day, Withdrawals(settings)):
            return
        if draws := Ledger(settings).draws(day):
            _report_changes(settings, draws[-1])
        elif is_imported(settings, day):
            log.info("%s: imported from another publisher, so it is not drawn", day)
        elif not _is_public_without_record(settings, day):
            _draw(settings, _plan_to_draw(settings, day, from_hourly=from_hourly), engine)


def validate(settings: Settings, day: date) -> None:
    """Puts the latest draw through the gate, and stores the verdict. Returns nothing.

    Raises ValidationError if the day is not drawn, or if the draw fails.
    """
    with _day_step(settings, day, "validate"):
        if _stays_withdrawn(settings, day, Withdrawals(settings)):
            return
        if draws := _recorded_draws(settings, day):
            validate_once(settings, draws[-1])


def publish(settings: Settings, day: date) -> None:
    """Puts the latest draw in the download area, or restores it there. Returns nothing.

    Raises ValidationError unless the draw has passed the gate and may enter this download area.
    """
    with _day_step(settings, day, "publish"):
        withdrawals = Withdrawals(settings)
        finish_withdrawals(settings, withdrawals)
        if _stays_withdrawn(settings, day, withdrawals):
            return
        from dp_pageviews.publishing.publisher import complete_unrecorded
        from dp_pageviews.publishing.restoring import restore_import

        draws = _recorded_draws(settings, day)
        # While a redraw is held back, an imported file is still the one to restore.
        is_restored = not last_published(draws) and restore_import(settings, day)
        if draws:
            publish_versions(settings, draws, withdrawals)
        elif not is_restored:
            _refuse_lost_import(settings, day)
            complete_unrecorded(settings, day)


def run(
    settings: Settings, day: date, engine: Engine | None = None, *, from_hourly: bool = False
) -> None:
    """Aggregates, validates and publishes a day, and deletes the private data that is due.

    It returns nothing, and raises what those three steps raise.
    """
    with expiring_afterwards(settings):
        _release(settings, day, engine, from_hourly)


def run_range(
    settings: Settings,
    days: Sequence[date],
    engine: Engine | None = None,
    *,
    from_hourly: bool = False,
) -> Iterator[tuple[date, PipelineError | None]]:
    """Releases the days in one Spark application, going on past those that fail.

    It returns a generator, so nothing is released until that is iterated. The generator gives each
    day with its error, or with None. It raises PipelineError only if expired data cannot be deleted
    afterwards.
    """
    with expiring_afterwards(settings):
        release = partial(_release, settings, engine=engine, from_hourly=from_hourly)
        yield from with_spark_for_each(settings, days, release)


def with_spark_for_each(
    settings: Settings, days: Sequence[date], work: Callable[[date], None]
) -> Iterator[tuple[date, PipelineError | None]]:
    """Gives each day with the error of its work. Spark starts once, at the first undrawn day."""
    with ExitStack() as stack:
        unprepared = _prepare_range(settings, days)
        for day in days:
            try:
                if day in unprepared:
                    with _day_step(settings, day, "aggregate"):
                        raise unprepared[day]
                with _day_step(settings, day, "aggregate"):
                    if not is_drawn(settings, day):
                        start_spark(settings, stack)
                work(day)
            except PipelineError as error:
                yield day, error
            else:
                yield day, None


def propose_redraw(settings: Settings, day: date, *, from_hourly: bool = False) -> RedrawProposal:
    """Returns what another draw would cost. Its `total` is the day's cost afterwards.

    Raises UsageError if the day has not been drawn.
    """
    releasable_era(day)
    earlier = costs_so_far(settings, day)
    return propose(_plan_to_draw(settings, day, earlier, from_hourly=from_hourly), earlier)


def redraw(
    settings: Settings,
    proposal: RedrawProposal,
    reason: str,
    confirmed_by: str,
    engine: Engine | None = None,
    *,
    public_note: str = "",
) -> None:
    """Draws the day again, and then validates and publishes it. Returns nothing.

    The caller has shown `proposal.total` to an operator. Raises UsageError without a reason, and
    otherwise what `run` raises.
    """
    day = proposal.plan.day
    note = proposal.confirmed(reason, confirmed_by, public_note)
    with _day_step(settings, day, "aggregate"):
        _draw(settings, proposal.plan, engine, proposal.number, note)
    validate(settings, day)
    publish(settings, day)
    follow_changed_day(settings, day)


def keep(settings: Settings, day: date, reason: str, by: str) -> None:
    """Records that the day's draw stands, although its input has changed."""
    if not reason.strip():
        raise UsageError("Keeping a draw needs a reason.")
    draw = Ledger(settings).latest(day)
    if draw is None:
        raise UsageError(f"{day} has not been drawn.")
    keep_draw(settings, draw, reason, by)
    scan(settings)  # The on-call page reads its cache.


def _prepare_range(settings: Settings, days: Sequence[date]) -> dict[date, PipelineError]:
    undrawn = []
    for day in days:
        with suppress(PipelineError):  # The day's own steps report it.
            if day >= CURRENT.first_day and not is_drawn(settings, day):
                undrawn.append(day)
    try:
        with safe_errors(settings, "Preparing the input"):
            return source_of(settings).prepare_days(undrawn)
    except PipelineError as error:
        return dict.fromkeys(undrawn, error)


def _release(settings: Settings, day: date, engine: Engine | None, from_hourly: bool) -> None:
    aggregate(settings, day, engine, from_hourly=from_hourly)
    validate(settings, day)
    publish(settings, day)


def _stays_withdrawn(settings: Settings, day: date, withdrawals: Withdrawals) -> bool:
    if day not in withdrawals.days:
        return False
    latest = Ledger(settings).latest(day)
    is_withdrawn = latest is None or withdrawals.cover(latest)
    if is_withdrawn:
        log.info("%s: withdrawn, so nothing is done. See `dp-pageviews withdraw --undo`.", day)
    return is_withdrawn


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

    try:
        draw(settings, plan, engine or settings.engine, number, note)
    except AlreadyDrawnError:
        log.info(
            "%s: another run committed first; its draw stands and this one is discarded", plan.day
        )
    else:
        log.info("%s: committed draw %d at %s", plan.day, number, plan.mechanism.budget)


def _recorded_draws(settings: Settings, day: date) -> list[Draw]:
    """Returns the day's draws.

    There is none only if it is imported, or if the ledger has lost it.
    """
    draws = Ledger(settings).draws(day)
    if not (draws or is_imported(settings, day) or _is_public_without_record(settings, day)):
        raise ValidationError(f"{day} has not been drawn, so not validated. Run `aggregate` first.")
    return draws


def _refuse_lost_import(settings: Settings, day: date) -> None:
    if is_imported(settings, day):
        raise InputError(
            f"{day} was imported, and neither the download area nor this ledger has it whole. "
            "Import its file again."
        )


def _is_public_without_record(settings: Settings, day: date) -> bool:
    if not Journal(settings, day, []).shown:
        return False
    if not files.exists(published_tsv(settings, day)):
        raise InputError(
            f"{day} was published, but its file and its ledger record are both gone. Restore the "
            "ledger from a backup, or see `dp-pageviews redraw`."
        )
    log.warning(
        "%s: public already, with no ledger record. It is not redrawn: restore the ledger. If "
        "another publisher made the file, run `dp-pageviews import` on it.",
        day,
    )
    return True


def _report_changes(settings: Settings, draw: Draw) -> None:
    record = draw.record
    day = draw.record.day
    log.info("%s: already drawn at %s; keeping that draw", day, f"{record.drawn_at:%F %R} UTC")
    if input_has_changed(settings, draw):
        log.warning("%s: the input has changed since the draw, which is kept", day)
    if settings_have_changed(settings, record):
        log.warning("%s: the settings have changed since the draw, which is kept", day)


def _day_step(settings: Settings, day: date, name: str) -> AbstractContextManager[None]:
    releasable_era(day)
    return noted_step(settings, day, name)


def _plan_to_draw(
    settings: Settings, day: date, earlier: Sequence[Cost] = (), *, from_hourly: bool = False
) -> Plan:
    source = source_of(settings)
    plan = plan_for(settings, day, from_hourly=from_hourly)
    source.check_plan(plan)
    prepared = source.prepare(plan)
    return with_k_of_day(settings, prepared.plan, loaded_k=prepared.loaded_k, earlier=earlier)
