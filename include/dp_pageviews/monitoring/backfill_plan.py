"""What releasing a range of days would do. It reads only listings and public facts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import Literal, get_args

from dp_pageviews.errors import UsageError
from dp_pageviews.monitoring.status import DayStatus, Status
from dp_pageviews.plan import Plan, plan_for, releasable_era
from dp_pageviews.policy.eras import days_between, name_days
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.sources.source import InputPart, Source

State = Literal["published", "withdrawn", "drawn", "ready", "not checked", "lacks input", "refused"]

_TO_WORK_ON = ("drawn", "ready", "not checked")
_PARTS: dict[InputPart, str] = {"pageviews": "the views", "public_counts": "the public counts"}
_MOST_DAYS_IN_A_BATCH = 31
_MOST_PUBLIC_BYTES_IN_A_BATCH = 2_000_000_000  # The daily run may have to wait for one batch.
_MOST_BATCHES = 1000  # Airflow maps a task over at most 1,024 values.


@dataclass(frozen=True)
class PlannedDay:
    day: date
    state: State
    reason: str = ""
    """It is the same for all days that are alike."""
    detail: str = ""
    """It names this day's own files."""
    parameters: str = ""
    """Those that the day would be drawn with. A day that is drawn has none."""

    @property
    def is_settled(self) -> bool:
        return self.state in ("published", "withdrawn")


def days_to_plan(first: date, last: date) -> list[date]:
    """Raises UsageError unless all of them are over, and belong to an era."""
    if first > last:
        raise UsageError("The last day is before the first.")
    releasable_era(first)
    releasable_era(last)
    return list(days_between(first, last))


def plan_days(
    settings: Settings, days: Sequence[date], *, from_hourly: bool = False
) -> list[PlannedDay]:
    status = Status(settings, quickly=True)
    source = source_of(settings)
    planned = []
    for day in days:
        found = status.of(day)
        facts = status.facts.get(day)
        if found.is_settled:
            planned.append(_settled(found))
        elif facts and (facts.is_in_ledger or facts.imported):
            reason = "It is not drawn again, but validated and published, or restored."
            planned.append(PlannedDay(day, "drawn", reason, found.detail))
        else:
            planned.append(_undrawn(source, plan_for(settings, day, from_hourly=from_hourly)))
    return planned


def batches_of(settings: Settings, planned: Sequence[PlannedDay]) -> list[list[date]]:
    """Returns the days to work on, oldest first. Each batch gets one Spark application."""
    days = [each.day for each in planned if each.state in _TO_WORK_ON]
    if not days:
        return []
    size = settings.airflow.batch_days
    if size is None:
        public_bytes = max(1, source_of(settings).public_bytes(days[-1]))
        size = min(_MOST_DAYS_IN_A_BATCH, _MOST_PUBLIC_BYTES_IN_A_BATCH // public_bytes)
    size = max(size, math.ceil(len(days) / _MOST_BATCHES))
    return [days[start : start + size] for start in range(0, len(days), size)]


def in_words(planned: Sequence[PlannedDay]) -> list[str]:
    """Returns a line for each run of days that are alike, and then their numbers."""
    lines = []
    for _, alike in groupby(planned, lambda each: (each.state, each.reason, each.parameters)):
        run = list(alike)
        first = run[0]
        words = [f"{name_days(each.day for each in run)}: {first.state}.", first.reason]
        if first.detail:
            words.append(f"{first.day}: {first.detail}" if run[1:] else first.detail)
        words.append(first.parameters)
        lines.append(" ".join(filter(None, words)))
    states = [each.state for each in planned]
    numbers = [f"{states.count(state):,} {state}" for state in get_args(State) if state in states]
    return [*lines, f"Days: {', '.join(numbers)}."]


def _settled(found: DayStatus) -> PlannedDay:
    return PlannedDay(found.day, "withdrawn" if found.state == "withdrawn" else "published")


def _undrawn(source: Source, plan: Plan) -> PlannedDay:
    day = plan.day
    parameters = _parameters_of(plan)
    if source.needs_spark_to_list(plan.table) or any(source.needs_job(p, day) for p in _PARTS):
        reason = "Only the job can look for its input."
        return PlannedDay(day, "not checked", reason, parameters=parameters)
    try:
        source.check_plan(plan)
    except UsageError as error:
        return PlannedDay(day, "refused", detail=str(error))
    missing = {part: source.missing(part, day, plan.table) for part in _PARTS}
    lacking = [part for part in _PARTS if missing[part]]
    if not lacking:
        return PlannedDay(day, "ready", parameters=parameters)
    reason = f"It lacks {' and '.join(_PARTS[part] for part in lacking)}."
    if missing["pageviews"] and plan.method is plan.era and source.are_views_gone(day):
        reason += " The views have expired, so release it from the hourly table."
    detail = f"Missing: {'; '.join(str(missing[part]) for part in lacking)}."
    return PlannedDay(day, "lacks input", reason, detail, parameters)


def _parameters_of(plan: Plan) -> str:
    mechanism = plan.mechanism
    bound = "k" if mechanism.is_gaussian else "m"
    values = [str(mechanism.budget), f"{bound}={mechanism.contribution_bound}"]
    if not mechanism.has_page_list:
        values.append(f"t={mechanism.ingestion_threshold}")
    is_adaptive = plan.parameters.thresholds == "adaptive"
    values.append(f"τ={mechanism.tiers[0].threshold}" + (" (adaptive)" if is_adaptive else ""))
    values.append(f"{len(mechanism.countries)} countries")
    return f"Parameters: the {plan.method.name} method, {', '.join(values)}."
