"""When the release DAGs run, and which run gets the Spark pool first."""

from datetime import UTC, date, datetime, time
from typing import Any, Self

import pendulum
from airflow.plugins_manager import AirflowPlugin
from airflow.sdk import DAG
from airflow.task.priority_strategy import PriorityWeightStrategy
from airflow.timetables.base import DagRunInfo, DataInterval, TimeRestriction
from airflow.timetables.interval import CronDataIntervalTimetable

from dp_pageviews.policy.eras import ERAS, Era

SPARK_POOL = "dp_pageviews_spark"


def midnight(day: date) -> pendulum.DateTime:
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

    def next_dagrun_info(
        self, *, last_automated_data_interval: DataInterval | None, restriction: TimeRestriction
    ) -> DagRunInfo | None:
        first = midnight(self._era.first_day)
        last = midnight(self._era.last_day) if self._era.last_day else None
        return super().next_dagrun_info(
            last_automated_data_interval=last_automated_data_interval,
            restriction=TimeRestriction(
                max(restriction.earliest or first, first),
                min(filter(None, (restriction.latest, last)), default=None),
                restriction.catchup,
            ),
        )


def accept_any_logical_date(dag: DAG) -> None:
    """Airflow gives a run outside the tasks' dates no tasks, and calls it a success."""
    for task in dag.tasks:
        task.start_date, task.end_date = midnight(date(1970, 1, 1)), midnight(date(2999, 1, 1))


class BackfillsLast(PriorityWeightStrategy):
    """At equal weight Airflow takes the oldest day first, which would starve the daily run."""

    def get_weight(self, ti: Any) -> int:
        return 1 if (ti.run_id or "").startswith("backfill__") else 100


class SchedulingPlugin(AirflowPlugin):
    name = "dp_pageviews_scheduling"
    timetables = [EraTimetable]  # noqa: RUF012
    priority_weight_strategies = [BackfillsLast]  # noqa: RUF012
