"""The alert channels, how each last delivery went, and the alerts that a channel has missed."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

from pydantic import SecretStr

from dp_pageviews.monitoring.alerts import TEST_ALERT, Alert
from dp_pageviews.settings import AlertSettings, Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.private import private_folder
from dp_pageviews.storage.stored import Stored, sha256

DEAD_CHANNEL = "Alert channel dead"
_FOLDER = "channels"
_LAST = "last.json"
_MISSED = "missed-"
_TRIED_FOR = timedelta(days=3)


@dataclass(frozen=True)
class Channel:
    kind: Literal["email", "webhook", "url"]
    name: str
    """It holds no secret."""
    address: SecretStr

    @property
    def id(self) -> str:
        """A channel whose address is corrected starts afresh."""
        return sha256(self.address.get_secret_value().encode())[:16]


class Delivery(Stored):
    at: datetime
    error: str | None = None


def channels_of(alerts: AlertSettings) -> list[Channel]:
    """Each address is a channel of its own, since a mail server may refuse just one."""
    channels = [Channel("email", f"email to {to}", SecretStr(to)) for to in alerts.email_to]
    if alerts.webhook_url:
        channels.append(Channel("webhook", "alerts.webhook_url", alerts.webhook_url))
    for number, url in enumerate(alerts.urls, start=1):
        channels.append(Channel("url", f"entry {number} of alerts.urls", url))
    return channels


def note_delivery(settings: Settings, channel: Channel, alert: Alert, error: str | None) -> None:
    """Keeps an alert that has not arrived, in place of any earlier one with its subject."""
    with suppress(OSError):  # The alert may be about a full disk.
        folder = private_folder(settings, _FOLDER, channel.id)
        Delivery(at=datetime.now(UTC), error=error).save(folder / _LAST)
        missed = folder / f"{_MISSED}{sha256(alert.subject.encode())[:16]}.json"
        if error and alert.kind not in (TEST_ALERT, DEAD_CHANNEL):
            alert.save(missed)
        else:
            files.delete(missed)


def last_deliveries(settings: Settings) -> list[tuple[Channel, Delivery | None]]:
    folder = settings.paths.private / _FOLDER
    channels = channels_of(settings.alerts)
    return [(each, Delivery.load_if_readable(folder / each.id / _LAST)) for each in channels]


def missed_alerts(settings: Settings, channel: Channel) -> list[Alert]:
    """Returns them oldest first, and forgets those that are too old to be of use."""
    folder = settings.paths.private / _FOLDER / channel.id
    alerts = []
    for name in files.names(folder):
        if name.startswith(_MISSED):
            alert = Alert.load_if_readable(folder / name)
            if alert and datetime.now(UTC) - alert.at < _TRIED_FOR:
                alerts.append(alert)
            else:
                files.delete(folder / name)
    return sorted(alerts, key=lambda alert: alert.at)
