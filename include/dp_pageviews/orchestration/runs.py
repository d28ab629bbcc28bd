"""What Airflow itself knows of a day, for the on-call page. Runs in the API server."""

from contextlib import suppress
from datetime import date
from typing import Any
from urllib.parse import quote

from airflow.models import DagModel, DagRun, TaskInstance
from airflow.models.backfill import Backfill
from airflow.models.xcom import XComModel
from airflow.utils.session import create_session
from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from dp_pageviews.errors import PipelineError
from dp_pageviews.monitoring.activity import DagRunNote
from dp_pageviews.monitoring.progress import Backfilling
from dp_pageviews.orchestration.backfill import Request
from dp_pageviews.orchestration.days import requested_day
from dp_pageviews.orchestration.notifiers import run_path
from dp_pageviews.policy.eras import ERAS, Era, days_between
from dp_pageviews.settings.homes import Home

_BY_INTEREST = ("failed", "up_for_retry", "running", "deferred", "queued", "scheduled")


def eras_with_a_dag(home: Home) -> list[Era]:
    query = select(DagModel.dag_id).where(
        DagModel.dag_id.in_(_release_dags(home)), ~DagModel.is_stale
    )
    with create_session() as session:
        present = set(session.scalars(query))
    return [era for era in ERAS if home.dag_id(era.name) in present]


def queued_days(home: Home) -> dict[date, str]:
    """Returns each queued day, with what it is waiting for.

    A day's first task has not run, so no note shows it yet.
    """
    days = {}
    with create_session() as session:
        is_paused = select(DagModel.dag_id).where(DagModel.is_paused)
        paused = set(session.scalars(is_paused))
        for run in session.execute(_runs_that_are("queued", home)):
            with suppress(PipelineError):
                behind = (
                    f"until {run.dag_id} is unpaused"
                    if run.dag_id in paused
                    else "behind other runs"
                )
                days[requested_day({"dag_run": run})] = f"Queued {behind}."
    return days


def running_days(home: Home) -> set[date]:
    days = set()
    with create_session() as session:
        for run in session.execute(_runs_that_are("running", home)):
            with suppress(PipelineError):
                days.add(requested_day({"dag_run": run}))
    return days


def active_backfills(home: Home) -> list[Backfilling]:
    """Returns the runs of the backfill DAG, and the backfills that Airflow's own dialog made."""
    from_dialog = (
        select(func.min(DagRun.logical_date), func.max(DagRun.logical_date), Backfill.created_at)
        .join(Backfill, Backfill.id == DagRun.backfill_id)
        .where(DagRun.dag_id.in_(_release_dags(home)), Backfill.completed_at.is_(None))
        .group_by(Backfill.id, Backfill.created_at)
    )
    is_active = DagRun.state.in_(("queued", "running"))
    dag_id = home.dag_id("backfill")
    found = []
    with create_session() as session:
        for run in session.scalars(select(DagRun).where(DagRun.dag_id == dag_id, is_active)):
            with suppress(PipelineError):  # Its `plan` reports a wrong form.
                days = Request.of(run.conf or {}).days
                link = run_path(dag_id, run.run_id)
                found.append(Backfilling(days, _planned_days(session, run), run.start_date, link))
        for first, last, created_at in session.execute(from_dialog):
            if first and last:
                days = list(days_between(first.date(), last.date()))
                found.append(Backfilling(days, days, created_at))
    return [each for each in found if each.days]


def _planned_days(session: Session, run: DagRun) -> list[date]:
    """Returns nothing until the run's `plan` is done."""
    query = XComModel.get_many(
        run_id=run.run_id, dag_ids=run.dag_id, task_ids="plan", key="return_value"
    )
    stored = session.scalars(query).first()
    batches = XComModel.deserialize_value(stored) if stored else []
    return [date.fromisoformat(day) for batch in batches for day in batch]


def _release_dags(home: Home) -> list[str]:
    return [home.dag_id(era.name) for era in ERAS]


def _runs_that_are(state: str, home: Home) -> Select[Any]:
    columns = (DagRun.dag_id, DagRun.run_type, DagRun.conf, DagRun.logical_date, DagRun.run_after)
    return select(*columns).where(DagRun.dag_id.in_(_release_dags(home)), DagRun.state == state)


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
