"""The one list of what is wrong. `status`, the metrics, the page and the watchdog all read it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta

from dp_pageviews.monitoring.alerts import FAILURES, WATCHDOG_FAILED, Alert, recent_alerts
from dp_pageviews.monitoring.area import alerts_of_area
from dp_pageviews.monitoring.deliveries import DEAD_CHANNEL, last_deliveries
from dp_pageviews.monitoring.rollup_status import RollupStatus
from dp_pageviews.monitoring.status import DayStatus, Status
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of

CHECKSUM_MISMATCH = "Checksum mismatch"
INPUT_CHANGED = "Input changed"
RELEASE_FAILED = "Release failed"
WATCHDOG_SILENT = "Watchdog silent"
_INPUT_EXPIRED = "Days missing, input expired"
_ROLLUP_LATE_AFTER = timedelta(hours=6)
_WATCHDOG_TIMEOUT = timedelta(hours=3)
# Days of input left.
_SOON = 30
_IMMINENT = 7


def all_findings(
    settings: Settings, status: Status, of_files: Sequence[Alert], watched_at: datetime | None
) -> list[Alert]:
    """Those whose step is `watchdog` are its to send. A failed task sends its own alert."""
    return [
        *of_files,
        *_absences(settings, status),
        *_failures(status),
        *_late_rollups(status),
        *_unrecorded(status),
        *_damaged(status),
        *_changed_input(settings, status),
        *_dead_channels(settings),
        *_watchdog_faults(settings, status.now, watched_at),
    ]


def findings_of_files(
    settings: Settings, wrong: list[ReleaseKey], *, read_only: bool
) -> list[Alert]:
    """These need listings of the download area, which are slow in a bucket."""
    return [*_mismatches(wrong), *alerts_of_area(settings, read_only=read_only)]


def is_watched(now: datetime, watched_at: datetime | None) -> bool:
    return watched_at is not None and now - watched_at < _WATCHDOG_TIMEOUT


def _failures(status: Status) -> Iterator[Alert]:
    days = [day for day in map(status.of, status.known_days) if day.state == "failed"]
    if days:
        yield Alert.about(
            [day.day for day in days],
            kind=RELEASE_FAILED,
            step="release",
            problem=f"{days[-1].day}: {days[-1].detail}",
            advice="Fix the cause, and release the day again. No day is drawn twice.",
        )
    if rollups := [rollup for rollup in status.rollups() if rollup.state == "failed"]:
        kind, advice = FAILURES["rollup"]
        periods = [rollup.period for rollup in rollups]
        yield Alert.about(
            periods, kind=kind, step="rollup", problem=rollups[-1].detail, advice=advice
        )


def _dead_channels(settings: Settings) -> Iterator[Alert]:
    sentences = []
    for channel, last in last_deliveries(settings):
        if last and last.error:
            sentences.append(f"The last alert did not reach {channel.name}. {last.error}")
    if sentences:
        advice = "Mend the channel, and trigger the test alert."
        yield Alert.about(
            [], kind=DEAD_CHANNEL, step="watchdog", problem=" ".join(sentences), advice=advice
        )


def _watchdog_faults(
    settings: Settings, now: datetime, watched_at: datetime | None
) -> Iterator[Alert]:
    """A home that never had a watchdog may be run by cron."""
    if watched_at and not is_watched(now, watched_at):
        yield Alert.about(
            [],
            kind=WATCHDOG_SILENT,
            step="scheduler",
            problem=f"The watchdog last finished at {watched_at:%F %R} UTC.",
            advice="Check that its DAG is unpaused, and that the scheduler is running.",
        )
    for alert in recent_alerts(settings):
        has_passed_since = alert.step == "look_for_trouble" and watched_at and watched_at > alert.at
        if alert.kind == WATCHDOG_FAILED[0] and is_watched(now, alert.at) and not has_passed_since:
            yield alert
            return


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
            advice += " To accept the gap, set alerts.first_day to a later day."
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
            advice="Check that the roll-up DAG is unpaused, or run `dp-pageviews rollup`.",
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
