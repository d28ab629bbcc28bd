"""The watchdog's rounds. It reads the ledger and the download area, never Airflow's runs."""

from datetime import datetime, timedelta

from pydantic import Field

from dp_pageviews.monitoring.alerts import Alert
from dp_pageviews.monitoring.checksums import Verified, verify_files
from dp_pageviews.monitoring.findings import INPUT_CHANGED, all_findings, findings_of_files
from dp_pageviews.monitoring.status import Status
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import private_folder
from dp_pageviews.storage.stored import Stored

_REMIND_AFTER = timedelta(days=1)
_REMIND_URGENTLY_AFTER = timedelta(hours=4)
_HASHED_AT_ONCE = 50
_HASHED_FOR_THE_PAGE = 3


class WatchdogRun(Stored):
    """The watchdog's last round. Losing it costs only a repeated alert and a slower round."""

    format_version: int = 2
    at: datetime
    findings: tuple[Alert, ...] = ()
    sent: dict[str, datetime] = Field(default_factory=dict)
    verified: dict[str, Verified] = Field(default_factory=dict)
    # Version 1 ends here.
    of_files: tuple[Alert, ...] = ()

    def unsent(self) -> list[Alert]:
        """Findings that are new, or due for a reminder."""
        return [alert for alert in self.findings if self._is_due(alert)]

    def _is_due(self, alert: Alert) -> bool:
        if alert.kind == INPUT_CHANGED:  # It asks for a decision, and nothing is broken.
            return any(key not in self.sent for key in _keys_of(alert))
        if alert.subject not in self.sent:
            return True
        pause = _REMIND_URGENTLY_AFTER if alert.is_urgent else _REMIND_AFTER
        return self.at - self.sent[alert.subject] >= pause

    def after_sending(self, alert: Alert) -> "WatchdogRun":
        return self.model_copy(update={"sent": self.sent | dict.fromkeys(_keys_of(alert), self.at)})

    def keep(self, settings: Settings) -> None:
        private_folder(settings)
        self.save(_watch_file(settings))


def last_watchdog_run(settings: Settings) -> WatchdogRun | None:
    return WatchdogRun.load_if_readable(_watch_file(settings))


def run_checks(settings: Settings, now: datetime) -> WatchdogRun:
    last = last_watchdog_run(settings) or WatchdogRun(at=now)
    status = Status(settings, now)
    verified, wrong = verify_files(settings, status, last.verified, _HASHED_AT_ONCE)
    of_files = findings_of_files(settings, wrong, read_only=False)
    found = all_findings(settings, status, of_files, now)
    findings = [alert for alert in found if alert.step == "watchdog"]
    subjects = {key for alert in findings for key in _keys_of(alert)}
    sent = {subject: at for subject, at in last.sent.items() if subject in subjects}
    return WatchdogRun(
        at=now, findings=tuple(findings), sent=sent, verified=verified, of_files=tuple(of_files)
    )


def current_findings(settings: Settings, status: Status, *, quickly: bool = False) -> list[Alert]:
    """Returns all that is wrong now, whether or not the watchdog works.

    With `quickly` it writes nothing, and takes the state of a bucket's files from the last round.
    """
    last = last_watchdog_run(settings)
    if quickly and any(map(files.is_slow, (settings.paths.private, settings.public_root))):
        of_files = list(last.of_files if last else ())
    else:
        most = _HASHED_FOR_THE_PAGE if quickly else _HASHED_AT_ONCE
        _, wrong = verify_files(settings, status, last.verified if last else {}, most)
        of_files = findings_of_files(settings, wrong, read_only=quickly)
    return all_findings(settings, status, of_files, last.at if last else None)


def _keys_of(alert: Alert) -> list[str]:
    """Returns the names under which `sent` remembers it. Each changed day is told only once."""
    if alert.kind == INPUT_CHANGED:
        return [f"{alert.kind} {day}" for day in alert.named_days() or ()]
    return [alert.subject]


def _watch_file(settings: Settings) -> Location:
    return settings.paths.private / "watchdog.json"
