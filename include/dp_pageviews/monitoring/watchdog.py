"""What the watchdog looks for. It reads the ledger and the download area, never Airflow's runs."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta

from pydantic import Field

from dp_pageviews.errors import InputError
from dp_pageviews.inputs.countries import published_against_built_in
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.monitoring.alerts import Alert
from dp_pageviews.monitoring.status import DayStatus, Status, name_days
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.eras import ERAS, yesterday
from dp_pageviews.policy.url import Location
from dp_pageviews.policy.value import Value
from dp_pageviews.publishing.area import Area, counts_name
from dp_pageviews.quality.report import LAX_COUNTRIES
from dp_pageviews.settings import Settings
from dp_pageviews.storage.private import private_folder
from dp_pageviews.storage.stored import Stored, sha256

CHECKSUM_MISMATCH = "Checksum mismatch"
_REMIND_AFTER = timedelta(days=1)
_REMIND_URGENTLY_AFTER = timedelta(hours=4)
_REHASH_AFTER = timedelta(days=30)
_SOON, _IMMINENT = 30, 7  # Days of input left.


class Verified(Value):
    stamp: str
    at: datetime


class Watch(Stored):
    """The watchdog's last round. Losing it costs only a repeated alert and a slower round."""

    at: datetime
    findings: tuple[Alert, ...] = ()
    sent: dict[str, datetime] = Field(default_factory=dict)
    verified: dict[date, Verified] = Field(default_factory=dict)

    def unsent(self) -> list[Alert]:
        """Findings that are new, or due for a reminder."""
        return [
            alert
            for alert in self.findings
            if alert.subject not in self.sent
            or self.at - self.sent[alert.subject]
            >= (_REMIND_URGENTLY_AFTER if alert.is_urgent else _REMIND_AFTER)
        ]

    def after_sending(self, alert: Alert) -> "Watch":
        return self.model_copy(update={"sent": self.sent | {alert.subject: self.at}})

    def keep(self, settings: Settings) -> None:
        private_folder(settings)
        self.save(_watch_file(settings))


def last_watch(settings: Settings) -> Watch | None:
    with suppress(InputError):
        return Watch.load(_watch_file(settings))
    return None


def look(settings: Settings, now: datetime) -> Watch:
    last = last_watch(settings) or Watch(at=now)
    verified, mismatches = _verify_files(settings, last, now)
    status = Status(settings, now)
    findings = [
        *_absences(status),
        *mismatches,
        *_unrecorded(status),
        *_lax_countries(settings, status),
    ]
    subjects = {alert.subject for alert in findings}
    sent = {subject: at for subject, at in last.sent.items() if subject in subjects}
    return Watch(at=now, findings=tuple(findings), sent=sent, verified=verified)


def _watch_file(settings: Settings) -> Location:
    return settings.paths.private / "watchdog.json"


_ADVICE = {
    "Day late": "Check that the release DAG is unpaused, and read its latest run.",
    "Days missing": "Backfill them.",
    "Days missing, input expires soon": "Backfill them this week.",
    "Days missing, input about to expire": "Backfill them now.",
    "Days missing, input expired": "Release them with `dp-pageviews run --from-hourly`.",
}


def _absences(status: Status) -> Iterator[Alert]:
    groups = defaultdict(list)
    for day in map(status.of, filter(status.is_due, status.expected_days())):
        if not day.is_public:
            groups[_kind_of_absence(day, status.now.date())].append(day)
    for kind, days in groups.items():
        left = [day.days_left for day in days if day.days_left is not None and day.days_left > 0]
        yield Alert(
            kind=kind,
            days=name_days(day.day for day in days),
            step="watchdog",
            problem="Not published." + (f" Days until input expires: {min(left)}." if left else ""),
            advice=_ADVICE[kind],
            is_urgent=bool(left) and min(left) <= _IMMINENT,
        )


def _kind_of_absence(day: DayStatus, today: date) -> str:
    if (today - day.day).days == 1:
        return "Day late"
    if day.days_left is None or day.days_left > _SOON:
        return "Days missing"
    if day.days_left > _IMMINENT:
        return "Days missing, input expires soon"
    return "Days missing, input " + ("about to expire" if day.days_left > 0 else "expired")


def _unrecorded(status: Status) -> Iterator[Alert]:
    if days := status.unrecorded_days:
        yield Alert(
            kind="Ledger record missing",
            days=name_days(days),
            step="watchdog",
            problem="A public file has no record in the ledger.",
            advice="Restore private/ledger from a backup.",
        )


def _lax_countries(settings: Settings, status: Status) -> Iterator[Alert]:
    """While paths.countries is set: what it publishes from now on, and what it has published."""
    if settings.paths.countries is None:
        return
    warned = [day.day for day in map(status.of, status.known_days) if LAX_COUNTRIES in day.detail]
    plans = (plan_for(settings, day) for day in (*warned[:1], *warned[-1:], yesterday()))
    if codes := {code for p in plans for code in published_against_built_in(p.day, p.mechanism)}:
        yield Alert(
            kind="Protected country published",
            days=name_days(warned) or "every new day",
            step="watchdog",
            problem=f"paths.countries publishes {' '.join(sorted(codes))}, against our lists.",
            advice="Update that file, or remove the setting, and tell the privacy engineer.",
            is_urgent=True,
        )


def _verify_files(
    settings: Settings, last: Watch, now: datetime
) -> tuple[dict[date, Verified], list[Alert]]:
    """Hash the files that have changed, or have not been hashed for a month."""
    area, ledger = Area(settings), Ledger(settings)
    stamps = {day: stamp for era in ERAS for day, stamp in area.stamps(era.dataset).items()}
    listed = {day: sha for era in ERAS for day, sha in area.checksums(era.dataset).items()}
    verified, wrong = {}, []
    for day in sorted({*stamps, *listed, *ledger.days()}):
        expected = listed.get(day)
        with suppress(InputError):  # A damaged record shows as a failed day.
            draws = ledger.draws(day)
            if draws and not draws[-1].is_published and draws[-1].has_passed:
                continue  # It is being published at this moment, or its publish step has alerted.
            if published := [draw for draw in draws if draw.is_published]:
                expected = published[-1].record.sha256
        if expected is None:
            continue
        stamp, before = f"{stamps.get(day)} {expected}", last.verified.get(day)
        if listed.get(day) != expected or day not in stamps:
            wrong.append(day)
        elif before and before.stamp == stamp and now - before.at < _REHASH_AFTER:
            verified[day] = before
        elif sha256(area.read(counts_name(day)) or b"") == expected:
            verified[day] = Verified(stamp=stamp, at=now)
        else:
            wrong.append(day)
    alert = Alert(
        kind=CHECKSUM_MISMATCH,
        days=name_days(wrong),
        step="watchdog",
        problem="A public file is gone, or no longer matches its checksum.",
        advice="Restore it with `dp-pageviews publish --day`, and find out who changed it.",
        is_urgent=True,
    )
    return verified, [alert] if wrong else []
