"""Sending alerts: always to the log and the on-call page, and to each channel that is set."""

import html
import json
import logging
import urllib.request
from contextlib import suppress
from datetime import date
from urllib.parse import quote, urlsplit

from airflow.configuration import conf
from airflow.sdk import BaseNotifier, Connection, Context
from airflow.sdk.exceptions import AirflowException, AirflowFailException, AirflowNotFoundException

from dp_pageviews.errors import PipelineError
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.alerts import FAILURES, OTHER_FAILURE, Alert, record_alert
from dp_pageviews.orchestration.days import requested_day
from dp_pageviews.orchestration.home import home_settings
from dp_pageviews.settings import AlertSettings, Settings, alerts_from_environment

log = logging.getLogger(__name__)

_STEPS_WITHOUT_A_DAY = {"summary", "rollup", "look_for_trouble", "expire_true_counts"}


def run_path(dag_id: str, run_id: str) -> str:
    return f"dags/{quote(dag_id)}/runs/{quote(run_id, safe='')}"


class WebhookNotifier(BaseNotifier):
    """Posts {"text": ...}, as Slack, Mattermost and Rocket.Chat expect."""

    def __init__(self, url: str, alert: Alert) -> None:
        super().__init__()
        self._url = url
        self._alert = alert

    def notify(self, context: Context) -> None:
        text = "\n".join([self._alert.subject, *self._alert.lines, self._alert.link])
        body = json.dumps({"text": html.escape(text, quote=False)}).encode()
        request = urllib.request.Request(self._url, body, {"Content-Type": "application/json"})
        urllib.request.urlopen(request, timeout=30).close()


class AlertingFailure(AirflowFailException):
    """A task's failure that brings its own alert."""

    def __init__(self, alert: Alert) -> None:
        super().__init__(alert.problem)
        self.alert = alert


class FailureNotifier(BaseNotifier):
    """A task's on_failure_callback. It sends an alert once the retries are used up."""

    def notify(self, context: Context) -> None:
        step = _step_of(context)
        kind, advice = FAILURES.get(step, OTHER_FAILURE)
        # Our own messages are safe to pass on. Another exception's text might not be.
        error = context.get("exception")
        problem = str(error) if isinstance(error, AirflowException) else "See the task's log."
        day = _day_of(context) if step in FAILURES.keys() - _STEPS_WITHOUT_A_DAY else None
        alert = Alert(
            kind=kind,
            days=str(day or "no single day"),
            day_spans=((day, day),) if day else (),
            step=step,
            problem=problem,
            advice=advice,
        )
        if isinstance(error, AlertingFailure):
            alert = error.alert
        try:
            settings = home_settings()
        except PipelineError:  # The failure may be this very outage.
            _deliver(alerts_from_environment(), _linked(alert, context), context)
            return
        if day and step != "choose_day":
            Activity(settings).note_failed_task(day, step, problem)
        send(settings, alert, context)


def send(settings: Settings, alert: Alert, context: Context) -> bool:
    """Returns whether every channel took it. One that fails does not stop the next."""
    alert = _linked(alert, context)
    with suppress(OSError):  # The alert may be about a full disk.
        record_alert(settings, alert)
    return _deliver(settings.alerts, alert, context)


def _linked(alert: Alert, context: Context) -> Alert:
    run = context["dag_run"]
    base_url = conf.get("api", "base_url", fallback="") or "http://localhost:8080"
    link = f"{base_url.rstrip('/')}/{run_path(run.dag_id, run.run_id)}"
    return alert.model_copy(update={"link": link})


def _deliver(settings: AlertSettings, alert: Alert, context: Context) -> bool:
    log.error("%s. %s %s", alert.subject, " ".join(alert.lines), alert.link)
    delivered = True
    for notifier in _channels(settings, alert):
        try:
            notifier.notify(context)
        except Exception as error:
            log.error("%s could not send: %s", type(notifier).__name__, _reason(settings, error))
            delivered = False
    return delivered


def _channels(settings: AlertSettings, alert: Alert) -> list[BaseNotifier]:
    channels: list[BaseNotifier] = []
    if settings.email_to:
        from airflow.providers.smtp.notifications.smtp import SmtpNotifier

        lines = "".join(f"<p>{html.escape(line)}</p>" for line in alert.lines)
        channels.append(
            SmtpNotifier(
                to=list(settings.email_to),
                subject=alert.subject,
                html_content=f'{lines}<p><a href="{html.escape(alert.link)}">Open the run</a></p>',
                smtp_conn_id=settings.smtp_connection,
                from_email=_sender(settings),
            )
        )
    if settings.webhook_url:
        channels.append(WebhookNotifier(settings.webhook_url.get_secret_value(), alert))
    return channels


def _sender(settings: AlertSettings) -> str:
    """The connection's, or else Airflow's own."""
    with suppress(AirflowNotFoundException):  # The notifier then says so.
        if sender := Connection.get(settings.smtp_connection).extra_dejson.get("from_email"):
            return str(sender)
    sender = conf.get("email", "from_email", fallback="")
    return sender or conf.get("smtp", "smtp_mail_from", fallback="") or "airflow@localhost"


def _reason(settings: AlertSettings, error: Exception) -> str:
    """A webhook's URL is a secret, and an error may quote any part of it."""
    text = f"{type(error).__name__}: {error}"
    secret = settings.webhook_url
    if secret:
        url = urlsplit(secret.get_secret_value())
        for part in filter(None, (url.path.strip("/"), url.query, url.password)):
            text = text.replace(part, "***")
    return text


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
