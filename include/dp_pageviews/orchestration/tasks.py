"""The light tasks, which run in Airflow's own process. Their docstrings show in the UI."""

import logging
from datetime import UTC, datetime
from typing import Any

from airflow.sdk import get_current_context, task
from airflow.sdk.exceptions import AirflowFailException

from dp_pageviews import steps
from dp_pageviews.errors import PipelineError, UsageError
from dp_pageviews.monitoring import watchdog
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.alerts import TEST_ALERT, Alert
from dp_pageviews.monitoring.deliveries import channels_of
from dp_pageviews.orchestration.days import day_to_release, days_of_events
from dp_pageviews.orchestration.home import home_settings
from dp_pageviews.orchestration.jobs import as_task_failure
from dp_pageviews.orchestration.notifiers import send, send_again
from dp_pageviews.plan import releasable_era
from dp_pageviews.settings.homes import Home

log = logging.getLogger(__name__)


@task
def choose_day(home: str | None = None, days_before: int | None = None) -> str:
    """Returns the day: the form's `day`, else the events' day, the logical date, or yesterday.

    The task fails if that day is not over, or is not of the DAG's era. It also fails for Asset
    events that name no day, unless `days_before` says how many days before an event is meant.
    """
    context = get_current_context()
    run = context["dag_run"]
    with as_task_failure():
        day = day_to_release(context, Home.of(home), days_before)
        activity = Activity(home_settings(home))
        activity.note_dag_run(day, run.dag_id, run.run_id)
        activity.clear_failure(day)
    return str(day)


@task
def choose_days(home: str, eras: list[str], days_before: int | None) -> list[dict[str, Any]]:
    """Returns a run of its era's DAG for each day that the Asset events name."""
    runs = []
    with as_task_failure():
        for day in days_of_events(get_current_context(), days_before):
            era = releasable_era(day)
            if era.name not in eras:
                raise UsageError(f"{day} is of the era {era.name}, which has no DAG here.")
            dag_id = Home.of(home).dag_id(era.name)
            runs.append({"trigger_dag_id": dag_id, "conf": {"day": str(day)}})
    return runs


@task
def look_for_trouble(home: str | None = None) -> None:
    """Alerts on each problem that `status` shows, and sends again what a channel has missed.

    It first finishes what a failed run has left.
    """
    context = get_current_context()
    with as_task_failure():
        settings = home_settings(home)
        try:
            steps.mend(settings)
        except PipelineError as error:  # The checks alert on whatever is left.
            log.warning("%s", error)
        send_again(settings, home)
        watch = watchdog.run_checks(settings, datetime.now(UTC))
    for alert in watch.unsent():
        send(settings, alert, context, home)
        watch = watch.after_sending(alert)
    watch.keep(settings)
    log.info("Findings: %s", "; ".join(alert.subject for alert in watch.findings) or "none")


@task
def expire_true_counts(home: str | None = None) -> None:
    """Deletes true counts and reports once their day's views have expired. Keeps the draws.

    The task fails if a store refuses a delete.
    """
    with as_task_failure():
        deleted = steps.expire(home_settings(home))
    log.info("Deleted %d expired files and folders", deleted)


@task
def send_test_alert(home: str | None = None) -> None:
    """Fails, with the reason in its log, unless every channel that is set takes the alert."""
    with as_task_failure():
        settings = home_settings(home)
    if not channels_of(settings.alerts):
        raise AirflowFailException("No channel is set: see [alerts] in the settings.")
    alert = Alert.about([], kind=TEST_ALERT, step="test", problem="None.", advice="Nothing.")
    if not send(settings, alert, get_current_context(), home):
        raise AirflowFailException("A channel refused the alert. The reason is above.")
