"""When the release DAGs run, and which run gets the Spark pool first."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time
from typing import Any, Self

import pendulum
from airflow.listeners import hookimpl
from airflow.plugins_manager import AirflowPlugin
from airflow.sdk import DAG
from airflow.task.priority_strategy import PriorityWeightStrategy
from airflow.timetables.base import DagRunInfo, DataInterval, TimeRestriction
from airflow.timetables.interval import CronDataIntervalTimetable

from dp_pageviews.errors import PipelineError
from dp_pageviews.orchestration.days import days_picked, requested_day
from dp_pageviews.policy.eras import ERAS, Era, yesterday

SPARK_POOL = "dp_pageviews_spark"
_RELEASE_DAG = re.compile(rf"dp_pageviews_(.+_)?({'|'.join(era.name for era in ERAS)})")


def midnight(day: date) -> pendulum.DateTime:
    """Returns the start of the day in UTC, as Airflow wants its dates."""
    return pendulum.instance(datetime.combine(day, time(), UTC))


class EraTimetable(CronDataIntervalTimetable):
    """A run for each finished day of one era. Backfills ignore a DAG's dates, but not this."""

    def __init__(self, era: Era) -> None:
        super().__init__("0 0 * * *", "UTC")
        self._era = era

    @property
    def summary(self) -> str:
        return f"Daily, {self._era.span}"

    def serialize(self) -> dict[str, Any]:
        return {"era": self._era.name}

    @classmethod
    def deserialize(cls, data: dict[str, Any]) -> Self:
        return cls(next(era for era in ERAS if era.name == data["era"]))

    def generate_run_id(
        self, *, run_type: Any, run_after: Any, data_interval: Any, **extra: Any
    ) -> str:
        if run_type == "scheduled" and data_interval:
            return f"scheduled__{data_interval.start:%Y-%m-%d}"
        return super().generate_run_id(
            run_type=run_type, run_after=run_after, data_interval=data_interval, **extra
        )

    def next_dagrun_info(
        self, *, last_automated_data_interval: DataInterval | None, restriction: TimeRestriction
    ) -> DagRunInfo | None:
        first = midnight(self._era.first_day)
        last = midnight(self._era.last_day) if self._era.last_day else None
        earliest = restriction.earliest
        latest = restriction.latest
        if earliest and latest and (picked := days_picked(earliest, latest)):
            earliest, latest = map(midnight, picked)
        run = super().next_dagrun_info(
            last_automated_data_interval=last_automated_data_interval,
            restriction=TimeRestriction(
                max(earliest or first, first),
                min(filter(None, (latest, last)), default=None),
                restriction.catchup,
            ),
        )
        if run and restriction.catchup and run.run_after <= datetime.now(UTC):
            # Airflow names a backfilled run after this time, which should lie in the run's own day.
            return run._replace(run_after=run.run_after.subtract(seconds=1))
        return run


def accept_any_logical_date(dag: DAG) -> None:
    """Changes the DAG so that a run of any date has all its tasks. Returns nothing.

    Airflow gives a run outside the tasks' dates no tasks, and calls it a success.
    """
    for task in dag.tasks:
        task.start_date = midnight(date(1970, 1, 1))
        task.end_date = midnight(date(2999, 1, 1))


class BackfillsLast(PriorityWeightStrategy):
    """At equal weight Airflow takes the oldest day first, which would starve the daily run."""

    def __repr__(self) -> str:
        """Airflow stores this text. With an address in it, each parse would make a new version."""
        return "BackfillsLast()"

    def get_weight(self, ti: Any) -> int:
        """A run that a backfill reprocesses keeps its id, so only its day shows that it is old."""
        kind, _, rest = (ti.run_id or "").partition("__")
        if kind == "backfill":
            return 1
        if kind != "scheduled":
            return 10
        return 100 if rest[:10] >= str(yesterday()) else 3


class DayNotes:
    """Says in each run's note which day it releases."""

    @hookimpl
    def on_dag_run_running(self, dag_run: Any, msg: str) -> None:
        with suppress(PipelineError):  # `choose_day` reports a wrong day.
            if _RELEASE_DAG.fullmatch(dag_run.dag_id) and not dag_run.note:
                dag_run.note = f"Releases {requested_day({'dag_run': dag_run})}"


class SchedulingPlugin(AirflowPlugin):
    name = "dp_pageviews_scheduling"
    timetables = [EraTimetable]  # noqa: RUF012
    listeners = [DayNotes()]  # noqa: RUF012
    priority_weight_strategies = [BackfillsLast]  # noqa: RUF012
