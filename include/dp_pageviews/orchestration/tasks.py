"""The light tasks, which run in Airflow's own process. Their docstrings show in the UI."""

import logging
from datetime import UTC, datetime

from airflow.sdk import get_current_context, task
from airflow.sdk.exceptions import AirflowException, AirflowFailException

from dp_pageviews import steps
from dp_pageviews.errors import PipelineError
from dp_pageviews.monitoring import watchdog
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.alerts import Alert
from dp_pageviews.orchestration.days import day_to_release
from dp_pageviews.orchestration.home import home_settings
from dp_pageviews.orchestration.jobs import as_task_failure
from dp_pageviews.orchestration.notifiers import send
from dp_pageviews.policy.eras import ERAS

log = logging.getLogger(__name__)


@task
def choose_day() -> str:
    """Returns the day: the form's `day`, else the logical date, else yesterday.

    The task fails if that day is not over, or is not of the DAG's era.
    """
    context = get_current_context()
    run = context["dag_run"]
    with as_task_failure():
        day = day_to_release(context, next((e for e in ERAS if e.dag_id == run.dag_id), None))
        activity = Activity(home_settings())
        activity.note_dag_run(day, run.dag_id, run.run_id)
        activity.clear_failure(day)
    return str(day)


@task
def look_for_trouble() -> None:
    """Alerts on a late or missing day, and on a public file that does not match its checksum.

    It first finishes what a failed run has left. The task fails if an alert cannot be sent.
    """
    with as_task_failure():
        settings = home_settings()
        try:
            steps.mend(settings)
        except PipelineError as error:  # The checks alert on whatever is left.
            log.warning("%s", error)
        watch = watchdog.run_checks(settings, datetime.now(UTC))
    for alert in watch.unsent():
        if send(settings, alert, get_current_context()):
            watch = watch.after_sending(alert)
    watch.keep(settings)
    log.info("Findings: %s", "; ".join(alert.subject for alert in watch.findings) or "none")
    if watch.unsent():
        raise AirflowException("An alert channel refused a message. It is sent again next round.")


@task
def expire_true_counts() -> None:
    """Deletes true counts and reports once their day's views have expired. Keeps the draws.

    The task fails if a store refuses a delete.
    """
    with as_task_failure():
        deleted = steps.expire(home_settings())
    log.info("Deleted %d expired files and folders", deleted)


@task
def send_test_alert() -> None:
    """Fails, with the reason in its log, unless every channel that is set takes the alert."""
    with as_task_failure():
        settings = home_settings()
    if not (settings.alerts.email_to or settings.alerts.webhook_url):
        raise AirflowFailException("No channel is set: see alerts.email_to and alerts.webhook_url.")
    alert = Alert(
        kind="Test alert", days="no single day", step="test", problem="None.", advice="Nothing."
    )
    if not send(settings, alert, get_current_context()):
        raise AirflowFailException("A channel refused the alert. The reason is above.")
