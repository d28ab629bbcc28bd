"""Handing an alert to one channel: email through Airflow's connection, the rest through Apprise."""

import html
import logging
import re
from contextlib import suppress
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from airflow.configuration import conf
from airflow.sdk import Connection
from airflow.sdk.exceptions import AirflowNotFoundException

from dp_pageviews import __version__
from dp_pageviews.monitoring.alerts import Alert
from dp_pageviews.monitoring.deliveries import Channel
from dp_pageviews.settings import AlertSettings
from dp_pageviews.settings.homes import Home

if TYPE_CHECKING:
    from apprise import AppriseAsset, NotifyBase

_RETRIES = 2
_RETRY_SECONDS = 5.0
_STATUS = re.compile(r"error=(\d{3})\b")
# Slack, Mattermost and Rocket.Chat expect {"text": ...} alone. An empty name removes a key.
_WEBHOOK_KEYS = {"message": "text", "title": "", "version": "", "attachments": "", "type": ""}


def deliver(settings: AlertSettings, channel: Channel, alert: Alert, home: Home) -> str | None:
    """Returns None if the alert has arrived, and else the reason, which holds no secret."""
    subject = alert.subject
    lines = alert.lines
    if home.place:
        subject = f"[{home.name or home.place}] {subject}"
        lines = [f"Home: {home.place}", *lines]
    try:
        if channel.kind == "email":
            _send_email(settings, channel.address.get_secret_value(), subject, lines, alert.link)
            return None
        return _send_by_apprise(channel, subject, [*lines, alert.link])
    except ModuleNotFoundError as error:
        return f"Airflow's environment lacks the module {error.name}."
    except Exception as error:  # Its text may quote a password or a token.
        return f"It failed with {type(error).__name__}."


def _send_email(
    settings: AlertSettings, to: str, subject: str, lines: list[str], link: str
) -> None:
    from airflow.providers.smtp.hooks.smtp import SmtpHook

    paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
    with SmtpHook(settings.smtp_connection) as smtp:
        smtp.send_email_smtp(
            to=to,
            from_email=_sender(settings),
            subject=subject,
            html_content=f'{paragraphs}<p><a href="{html.escape(link)}">Open the run</a></p>',
        )


def _sender(settings: AlertSettings) -> str:
    """Returns the connection's sender, or else Airflow's own."""
    with suppress(AirflowNotFoundException):  # The hook then says so.
        if sender := Connection.get(settings.smtp_connection).extra_dejson.get("from_email"):
            return str(sender)
    sender = conf.get("email", "from_email", fallback="")
    return sender or conf.get("smtp", "smtp_mail_from", fallback="") or "airflow@localhost"


def _send_by_apprise(channel: Channel, subject: str, lines: list[str]) -> str | None:
    from apprise import Apprise, AppriseAsset

    # The log lines of both libraries quote addresses.
    logging.getLogger("apprise").addFilter(_keep_only_status)
    logging.getLogger("urllib3").setLevel(logging.ERROR)
    options = AppriseAsset(
        app_id=f"dp-pageviews/{__version__}",
        async_mode=False,
        default_service_retry=_RETRIES,
        default_service_wait=_RETRY_SECONDS,
        http_redirects=False,  # A redirected POST becomes a GET, and loses the alert.
    )
    sender = Apprise(asset=options)
    address = channel.address.get_secret_value()
    title = subject
    body = "\n".join(lines)
    if channel.kind == "webhook":
        sender.add(_webhook(address, options))
        title = ""
        body = html.escape(f"{subject}\n{body}", quote=False)
    elif not sender.add(address):
        return "Apprise does not understand its URL."
    said: list[str] = []
    if sender.notify(body, title, log_callback=lambda entry, _: said.append(entry.message)):
        return None
    codes = _STATUS.findall(" ".join(said))
    if not codes:
        return "It cannot be reached, or has refused the alert."
    cure = " It has moved, so put its new address in the settings." if codes[-1] < "400" else ""
    return f"It answered with the status {codes[-1]}.{cure}"


def _keep_only_status(record: logging.LogRecord) -> bool:
    """Shortens a line of Apprise's to the status code that it names, or drops it."""
    status = _STATUS.search(record.getMessage())
    if status is None:
        return False
    record.msg = f"A channel answered with {status[0]}"
    record.args = ()
    return True


def _webhook(address: str, options: "AppriseAsset") -> "NotifyBase":
    """The path and the query stay exactly as they are written, since they may be signed."""
    from apprise.plugins.custom_json import NotifyJSON

    url = urlsplit(address)
    webhook: NotifyBase = NotifyJSON(  # type: ignore[no-untyped-call]
        asset=options,
        secure=url.scheme == "https",
        host=url.netloc.rpartition("@")[2],
        user=url.username and unquote(url.username),
        password=url.password and unquote(url.password),
        payload=_WEBHOOK_KEYS,
        rto=30,
    )
    webhook.fullpath = f"{url.path}?{url.query}" if url.query else url.path
    return webhook
