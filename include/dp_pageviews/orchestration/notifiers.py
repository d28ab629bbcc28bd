"""Sending alerts: always to the log and the on-call page, and to each channel that is set."""

import logging
from contextlib import suppress
from datetime import date
from urllib.parse import quote

from airflow.configuration import conf
from airflow.sdk import BaseNotifier, Context
from airflow.sdk.exceptions import AirflowException, AirflowFailException

from dp_pageviews.errors import PipelineError
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.alerts import FAILURES, OTHER_FAILURE, Alert, record_alert
from dp_pageviews.monitoring.deliveries import Channel, channels_of, missed_alerts, note_delivery
from dp_pageviews.orchestration.channels import deliver
from dp_pageviews.orchestration.days import requested_day
from dp_pageviews.orchestration.home import home_settings
from dp_pageviews.settings import AlertSettings, Settings, alerts_from_environment
from dp_pageviews.settings.homes import Home

log = logging.getLogger(__name__)

_STEPS_WITHOUT_A_DAY = {
    "choose_days",
    "summary",
    "rollup",
    "look_for_trouble",
    "expire_true_counts",
}


def run_path(dag_id: str, run_id: str) -> str:
    return f"dags/{quote(dag_id)}/runs/{quote(run_id, safe='')}"


class AlertingFailure(AirflowFailException):
    """A task's failure that brings its own alert."""

    def __init__(self, alert: Alert) -> None:
        super().__init__(alert.problem)
        self.alert = alert


class FailureNotifier(BaseNotifier):
    """A task's on_failure_callback. It sends an alert once the retries are used up.

    The alert goes to the channels of `home`, or else to those of the task's own home.
    """

    def __init__(self, home: str | None = None) -> None:
        super().__init__()
        self.home = home

    def notify(self, context: Context) -> None:
        home = self.home or _home_of(context)
        alert = _alert_of_failure(context)
        try:
            settings = home_settings(home)
        except PipelineError:  # The failure may be this very outage.
            alert = _logged(alert, context)
            for_outages = alerts_from_environment()
            for channel in channels_of(for_outages):
                _deliver(for_outages, channel, alert, home)
            return
        if alert.step not in ("choose_day", "backfill"):
            for day in alert.named_days() or ():
                Activity(settings).note_failed_task(day, alert.step, alert.problem)
        send(settings, alert, context, home)


def send(settings: Settings, alert: Alert, context: Context, home: str | None = None) -> bool:
    """Returns whether every channel took it. The watchdog tries the others again."""
    alert = _logged(alert, context)
    with suppress(OSError):  # The alert may be about a full disk.
        record_alert(settings, alert)
    has_arrived = True
    for channel in channels_of(settings.alerts):
        error = _deliver(settings.alerts, channel, alert, home)
        note_delivery(settings, channel, alert, error)
        has_arrived = has_arrived and not error
    return has_arrived


def send_again(settings: Settings, home: str | None = None) -> None:
    """Each channel gets the alerts that it has missed, and no others."""
    for channel in channels_of(settings.alerts):
        for alert in missed_alerts(settings, channel):
            error = _deliver(settings.alerts, channel, alert, home)
            note_delivery(settings, channel, alert, error)
            if error:
                break


def _alert_of_failure(context: Context) -> Alert:
    error = context.get("exception")
    if isinstance(error, AlertingFailure):
        return error.alert
    step = _step_of(context)
    kind, advice = FAILURES.get(step, OTHER_FAILURE)
    # Our own messages are safe to pass on. Another exception's text might not be.
    problem = str(error) if isinstance(error, AirflowException) else "See the task's log."
    day = _day_of(context) if step in FAILURES.keys() - _STEPS_WITHOUT_A_DAY else None
    return Alert.about([day] if day else [], kind=kind, step=step, problem=problem, advice=advice)


def _logged(alert: Alert, context: Context) -> Alert:
    """Logs the alert, and returns it with a link to the run."""
    run = context["dag_run"]
    base_url = conf.get("api", "base_url", fallback="") or "http://localhost:8080"
    link = f"{base_url.rstrip('/')}/{run_path(run.dag_id, run.run_id)}"
    log.error("%s. %s %s", alert.subject, " ".join(alert.lines), link)
    return alert.model_copy(update={"link": link})


def _deliver(
    settings: AlertSettings, channel: Channel, alert: Alert, home: str | None
) -> str | None:
    error = deliver(settings, channel, alert, Home.of(home))
    if error:
        log.error("The alert did not reach %s. %s", channel.name, error)
    return error


def _home_of(context: Context) -> str | None:
    """An operator has it as a field, and a decorated task as an argument."""
    task = context.get("task")
    home: str | None = getattr(task, "home", None) or getattr(task, "op_kwargs", {}).get("home")
    return home


def _step_of(context: Context) -> str:
    """Our operators say which step they run, whatever their task is called."""
    name = context["ti"].task_id.rpartition(".")[2]
    return str(getattr(context.get("task"), "step", name))


def _day_of(context: Context) -> date | None:
    with suppress(Exception):  # The field is a day only once it has been rendered.
        return date.fromisoformat(getattr(context.get("task"), "day", ""))
    with suppress(Exception):  # A task that was killed from outside cannot reach XCom.
        return date.fromisoformat(context["ti"].xcom_pull(task_ids="choose_day"))
    with suppress(PipelineError):
        return requested_day(context)
    return None
