"""What Airflow itself knows of a day, for the on-call page. Runs in the API server."""

from contextlib import suppress
from datetime import date
from typing import Any
from urllib.parse import quote

from airflow.models import DagModel, DagRun, TaskInstance
from airflow.models.backfill import Backfill
from airflow.utils.session import create_session
from sqlalchemy import Select, func, select

from dp_pageviews.errors import PipelineError
from dp_pageviews.monitoring.activity import DagRunNote
from dp_pageviews.orchestration.days import requested_day
from dp_pageviews.orchestration.notifiers import run_path
from dp_pageviews.policy.eras import ERAS

_DAG_IDS = [era.dag_id for era in ERAS]
_BY_INTEREST = ("failed", "up_for_retry", "running", "deferred", "queued", "scheduled")


def queued_days() -> dict[date, str]:
    """Returns each queued day, with what it is waiting for.

    A day's first task has not run, so no note shows it yet.
    """
    days = {}
    with create_session() as session:
        is_paused = select(DagModel.dag_id).where(DagModel.dag_id.in_(_DAG_IDS), DagModel.is_paused)
        paused = set(session.scalars(is_paused))
        for run in session.execute(_runs_that_are("queued")):
            with suppress(PipelineError):
                behind = (
                    f"until {run.dag_id} is unpaused"
                    if run.dag_id in paused
                    else "behind other runs"
                )
                days[requested_day({"dag_run": run})] = f"Queued {behind}."
    return days


def running_days() -> set[date]:
    days = set()
    with create_session() as session:
        for run in session.execute(_runs_that_are("running")):
            with suppress(PipelineError):
                days.add(requested_day({"dag_run": run}))
    return days


def active_backfills() -> list[tuple[date, date]]:
    """The first and the last day of each."""
    query = (
        select(func.min(DagRun.logical_date), func.max(DagRun.logical_date))
        .join(Backfill, Backfill.id == DagRun.backfill_id)
        .where(DagRun.dag_id.in_(_DAG_IDS), Backfill.completed_at.is_(None))
        .group_by(Backfill.id)
    )
    with create_session() as session:
        return [
            (first.date(), last.date()) for first, last in session.execute(query) if first and last
        ]


def _runs_that_are(state: str) -> Select[Any]:
    columns = (DagRun.dag_id, DagRun.run_type, DagRun.conf, DagRun.logical_date, DagRun.run_after)
    return select(*columns).where(DagRun.dag_id.in_(_DAG_IDS), DagRun.state == state)


def most_relevant_task(run: DagRunNote) -> tuple[str, str] | None:
    """The task that failed, or else the one at work: its name and state, and its log's path."""
    query = select(TaskInstance.task_id, TaskInstance.state).where(
        TaskInstance.dag_id == run.dag_id, TaskInstance.run_id == run.run_id
    )
    with create_session() as session:
        tasks = [
            (str(state), task) for task, state in session.execute(query) if state in _BY_INTEREST
        ]
    if not tasks:
        return None
    state, task = min(tasks, key=lambda each: (_BY_INTEREST.index(each[0]), each[1]))
    return (
        f"{task} ({state.replace('_', ' ')})",
        f"{run_path(run.dag_id, run.run_id)}/tasks/{quote(task)}",
    )
