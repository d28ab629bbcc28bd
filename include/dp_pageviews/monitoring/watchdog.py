"""What the watchdog checks. It reads the ledger and the download area, never Airflow's runs."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, timedelta

from pydantic import Field

from dp_pageviews.monitoring.alerts import Alert
from dp_pageviews.monitoring.area import alerts_of_area
from dp_pageviews.monitoring.checksums import Verified, verify_files
from dp_pageviews.monitoring.rollup_status import RollupStatus
from dp_pageviews.monitoring.status import DayStatus, Status
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import private_folder
from dp_pageviews.storage.stored import Stored

CHECKSUM_MISMATCH = "Checksum mismatch"
INPUT_CHANGED = "Input changed"
_INPUT_EXPIRED = "Days missing, input expired"
_REMIND_AFTER = timedelta(days=1)
_REMIND_URGENTLY_AFTER = timedelta(hours=4)
_ROLLUP_LATE_AFTER = timedelta(hours=6)
# Days of input left.
_SOON = 30
_IMMINENT = 7


class WatchdogRun(Stored):
    """The watchdog's last round. Losing it costs only a repeated alert and a slower round."""

    at: datetime
    findings: tuple[Alert, ...] = ()
    sent: dict[str, datetime] = Field(default_factory=dict)
    verified: dict[str, Verified] = Field(default_factory=dict)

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
    verified, wrong = verify_files(settings, status, last.verified)
    findings = [
        *_absences(settings, status),
        *_mismatches(wrong),
        *_late_rollups(status),
        *_unrecorded(status),
        *_damaged(status),
        *_changed_input(settings, status),
        *alerts_of_area(settings),
    ]
    subjects = {key for alert in findings for key in _keys_of(alert)}
    sent = {subject: at for subject, at in last.sent.items() if subject in subjects}
    return WatchdogRun(at=now, findings=tuple(findings), sent=sent, verified=verified)


def _keys_of(alert: Alert) -> list[str]:
    """Returns the names under which `sent` remembers it. Each changed day is told only once."""
    if alert.kind == INPUT_CHANGED:
        return [f"{alert.kind} {day}" for day in alert.named_days() or ()]
    return [alert.subject]


def _watch_file(settings: Settings) -> Location:
    return settings.paths.private / "watchdog.json"


ABSENCES = {
    "Day late": "Check that the release DAG is unpaused, and read its latest run.",
    "Days missing": "Backfill them.",
    "Days missing, input expires soon": "Backfill them this week.",
    "Days missing, input about to expire": "Backfill them now.",
    _INPUT_EXPIRED: "Backfill them, in case their input is still there.",
}


def _absences(settings: Settings, status: Status) -> Iterator[Alert]:
    groups = defaultdict(list)
    for day in status.overdue():
        facts = status.facts.get(day.day)
        if not (facts and facts.published):  # A lost file has an alert of its own.
            groups[_kind_of_absence(day, status.now.date())].append(day)
    for kind, days in groups.items():
        advice = ABSENCES[kind]
        problem = "Not published."
        if kind == _INPUT_EXPIRED:
            advice += source_of(settings).advice_for_missing_views(days[0].day)
        left = [day.days_left for day in days if day.days_left is not None and day.days_left > 0]
        if left:
            problem += f" Days until input expires: {min(left)}."
        yield Alert.about(
            [day.day for day in days],
            kind=kind,
            step="watchdog",
            problem=problem,
            advice=advice,
            is_urgent=bool(left) and min(left) <= _IMMINENT,
        )


def _kind_of_absence(day: DayStatus, today: date) -> str:
    if (today - day.day).days == 1:
        return "Day late"
    if day.days_left is None or day.days_left > _SOON:
        return "Days missing"
    if day.days_left > _IMMINENT:
        return "Days missing, input expires soon"
    return "Days missing, input about to expire" if day.days_left > 0 else _INPUT_EXPIRED


def _unrecorded(status: Status) -> Iterator[Alert]:
    if days := status.unrecorded_days:
        yield Alert.about(
            days,
            kind="Ledger record missing",
            step="watchdog",
            problem="A public file has no record in the ledger.",
            advice="Restore private/ledger from a backup, or `import` another publisher's file.",
        )


def _damaged(status: Status) -> Iterator[Alert]:
    damaged = [day for day in status.known_days if status.facts[day].damage]
    if damaged:
        yield Alert.about(
            damaged,
            kind="Ledger damaged",
            step="watchdog",
            problem=status.facts[damaged[-1]].damage,
            advice="Restore those days' folders in private/ledger from a backup.",
        )


def _changed_input(settings: Settings, status: Status) -> Iterator[Alert]:
    days = [status.of(day) for day in status.known_days if status.facts[day].input_changed]
    days = [day for day in days if day.state != "withdrawn"]
    if not days:
        return
    first = days[0]
    redrawn = plan_for(settings, first.day).mechanism.budget
    yield Alert.about(
        [day.day for day in days],
        kind=INPUT_CHANGED,
        step="watchdog",
        problem="The input has changed since the draw. The published counts are of the old input.",
        advice=(
            f"Choose for each day. `dp-pageviews keep --day {first.day} --reason TEXT` costs "
            "nothing, and the file stays. `withdraw` takes the file down, and its "
            f"{first.budget} stays spent. `redraw` publishes the new input, and adds {redrawn} to "
            "that for good."
        ),
    )


def _late_rollups(status: Status) -> Iterator[Alert]:
    def is_late(rollup: RollupStatus) -> bool:
        draws = (status.facts[day].latest for day in rollup.period.days if day in status.facts)
        drawn = (draw.drawn_at for draw in draws if draw and draw.drawn_at)
        return status.now - max(drawn, default=status.now) > _ROLLUP_LATE_AFTER

    waiting = (r for r in status.rollups() if r.is_due or r.is_stuck)
    if late := [rollup for rollup in waiting if is_late(rollup)]:
        yield Alert.about(
            [rollup.period for rollup in late],
            kind="Roll-up missing",
            step="watchdog",
            problem="Its days are published, but the roll-up is not. "
            f"{late[-1].period}: {late[-1].detail}",
            advice="Check that dp_pageviews_rollups is unpaused, or run `dp-pageviews rollup`.",
        )


def _mismatches(wrong: list[ReleaseKey]) -> Iterator[Alert]:
    if wrong:
        yield Alert.about(
            wrong,
            kind=CHECKSUM_MISMATCH,
            step="watchdog",
            problem="A public file is gone, or no longer matches its checksum.",
            advice="Restore it with `dp-pageviews publish` or `rollup`. Find out who changed it.",
            is_urgent=True,
        )
