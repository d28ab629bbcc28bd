"""The tasks of the backfill DAG. The ledger alone says what is done, and never Airflow's runs."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import Any

from airflow.sdk import AssetAlias, BaseOperator, Context, get_current_context, task

from dp_pageviews.dataset.folder import published_tsv
from dp_pageviews.errors import PipelineError, UsageError
from dp_pageviews.monitoring import backfill_plan
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.alerts import BACKFILL_INCOMPLETE, Alert
from dp_pageviews.monitoring.status import Status
from dp_pageviews.orchestration.home import asset_of, home_settings
from dp_pageviews.orchestration.jobs import Job, as_task_failure
from dp_pageviews.orchestration.notifiers import AlertingFailure
from dp_pageviews.orchestration.operators import SparkJobOperator
from dp_pageviews.policy.eras import era_of, name_days
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.settings import Settings
from dp_pageviews.settings.homes import Home
from dp_pageviews.steps import due_periods, is_drawn
from dp_pageviews.storage import files

log = logging.getLogger(__name__)

PUBLISHED_DAYS = AssetAlias("dp-pageviews-backfilled-days")
"""A batch may have days of any era, so its events go to their Assets through this alias."""
_MOST_LINES_IN_AN_ALERT = 10


@dataclass(frozen=True)
class Request:
    """What the form asks for."""

    days: list[date]
    from_hourly: bool

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> "Request":
        try:
            first = date.fromisoformat(params["from"])
            last = date.fromisoformat(params["to"])
            only = {date.fromisoformat(text) for text in params.get("only") or ()}
        except (KeyError, TypeError, ValueError):
            raise UsageError("Give `from` and `to` as dates, such as 2023-04-02.") from None
        days = backfill_plan.days_to_plan(first, last)
        if only:
            days = [day for day in days if day in only]
        return cls(days, bool(params.get("from_hourly")))

    def plan(self, settings: Settings) -> list[backfill_plan.PlannedDay]:
        return backfill_plan.plan_days(settings, self.days, from_hourly=self.from_hourly)


@task
def plan(home: str | None = None) -> list[list[str]]:
    """Logs the plan, and returns the days that can be released, in batches."""
    with as_task_failure():
        settings = home_settings(home)
        planned = Request.of(get_current_context()["params"]).plan(settings)
        for line in backfill_plan.in_words(planned):
            log.info("%s", line)
        batches = backfill_plan.batches_of(settings, planned)
        activity = Activity(settings)
        for day in activity.days().intersection(day for batch in batches for day in batch):
            activity.clear_failure(day)  # So that a note found afterwards is this run's.
    return [[str(day) for day in batch] for batch in batches]


class AggregateBatchOperator(SparkJobOperator):
    """Draws a batch in one Spark application. If all its days are drawn, it starts no Spark."""

    template_fields = (*SparkJobOperator.template_fields, "days")

    def __init__(self, *, days: Any, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.days = days

    def execute(self, context: Context) -> None:
        with as_task_failure():
            settings = home_settings(self.home)
            undrawn = [day for day in self.days if not is_drawn(settings, date.fromisoformat(day))]
            options = ["--from-hourly"] if context["params"].get("from_hourly") else []
            if undrawn:
                with _noting_failure(settings, undrawn):
                    self.submit(Job(settings, "aggregate", *options, batch=undrawn), context)


@contextmanager
def _noting_failure(settings: Settings, days: Sequence[str]) -> Iterator[None]:
    """A Spark that did not start, or was killed, has left no note on its days."""
    try:
        yield
    except PipelineError as error:
        activity = Activity(settings)
        for day in map(date.fromisoformat, days):
            if not (activity.failure(day) or is_drawn(settings, day)):
                activity.note_error(day, "aggregate", error)
        raise


class BatchOperator(BaseOperator):
    """Runs the step that has this task's name, for each day of a batch."""

    template_fields = ("days",)

    def __init__(self, *, days: Any, home: str | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.home = home
        self.days = days
        self._job: Job | None = None

    def execute(self, context: Context) -> None:
        with as_task_failure():
            self._job = Job(
                home_settings(self.home), self.task_id.rpartition(".")[2], batch=self.days
            )
            self._job.run(lambda line: self.log.info("%s", line))

    def on_kill(self) -> None:
        if self._job:
            self._job.stop()


class FinishBatchOperator(SparkJobOperator):
    """Makes the roll-ups that are due, and emits an event for each day that is published."""

    template_fields = (*SparkJobOperator.template_fields, "days")

    def __init__(self, *, days: Any, **kwargs: Any) -> None:
        super().__init__(outlets=[PUBLISHED_DAYS], **kwargs)
        self.days = days

    def execute(self, context: Context) -> None:
        with as_task_failure():
            settings = home_settings(self.home)
            if due_periods(settings):
                self.submit(Job(settings, "rollup"), context)
            public = [
                day
                for day in map(date.fromisoformat, self.days)
                if files.exists(published_tsv(settings, day))
            ]
        for day in public:
            asset = asset_of(Home.of(self.home), era_of(day))
            context["outlet_events"][PUBLISHED_DAYS].add(asset, extra={"day": str(day)})


@task
def summary(home: str | None = None) -> None:
    """Says what is published. It fails, with the run's one alert, if a day or a roll-up is not."""
    with as_task_failure():
        settings = home_settings(home)
        request = Request.of(get_current_context()["params"])
        planned = request.plan(settings)
        status = Status(settings)
    left = [each for each in planned if not each.is_settled]
    periods = [
        rollup.period
        for rollup in status.rollups()
        if (rollup.is_due or rollup.state == "failed") and {*rollup.period.days} & {*request.days}
    ]
    headline = f"{len(planned) - len(left):,} of {len(planned):,} days are published or withdrawn."
    lines = _what_is_left(status, left)
    if periods:
        lines.append(f"These roll-ups are not made: {', '.join(map(str, periods[:10]))}.")
    for line in (headline, *lines):
        log.info("%s", line)
    if lines:
        problem = " ".join([headline, *lines[:_MOST_LINES_IN_AN_ALERT]])
        if lines[_MOST_LINES_IN_AN_ALERT:]:
            problem += " The log of `summary` has the rest."
        kind, advice = BACKFILL_INCOMPLETE
        keys: list[ReleaseKey] = [*(each.day for each in left), *periods]
        alert = Alert.about(keys, kind=kind, step="backfill", problem=problem, advice=advice)
        raise AlertingFailure(alert)


def _what_is_left(status: Status, left: Sequence[backfill_plan.PlannedDay]) -> list[str]:
    """Days with the same cause share a line, which gives the first of them in full."""
    by_cause: dict[str, list[tuple[date, str]]] = {}
    for each in left:
        found = status.of(each.day)
        failure = each.day in status.facts and status.facts[each.day].failure
        if each.state in ("lacks input", "refused"):
            cause = each.state + each.reason
            text = each.detail
        elif found.state == "failed":
            cause = failure.step if failure else found.detail
            text = found.detail
        else:
            cause = text = "Its batch did not finish."
        by_cause.setdefault(cause, []).append((each.day, text))
    lines = []
    for days in by_cause.values():
        first, text = days[0]
        example = f"{first}: " if days[1:] else ""
        lines.append(f"{name_days(day for day, _ in days)}: {example}{text}")
    return lines
