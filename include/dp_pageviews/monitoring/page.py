"""What the on-call page shows. It reads private/, so serve it only behind a login."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import groupby
from typing import Any

from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import Draw, Ledger
from dp_pageviews.ledger.spending import costs_in_ledger
from dp_pageviews.monitoring.alerts import recent_alerts
from dp_pageviews.monitoring.status import DayStatus, Status
from dp_pageviews.monitoring.watchdog import CHECKSUM_MISMATCH, last_watchdog_run
from dp_pageviews.pages import number, percent, render
from dp_pageviews.pages.charts import Chart, line_chart
from dp_pageviews.policy.eras import (
    CURRENT,
    ERAS,
    PRE_2017,
    Era,
    days_between,
    era_of,
    name_days,
    yesterday,
)
from dp_pageviews.policy.guarantee import total_of
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.quality.report import Report, report_file
from dp_pageviews.settings import Settings

_CHARTED_DAYS = 90
_WATCHDOG_TIMEOUT = timedelta(hours=3)
_RATES = {
    "spurious_rate": "Spurious rate",
    "drop_rate": "Drop rate",
    "within_50": "Counts within 50%",
}


@dataclass(frozen=True)
class EraSection:
    era: Era
    months: list[tuple[str, list[DayStatus]]]
    """Newest first."""
    budgets: list[tuple[Budget, int]]
    """Each cost, and the number of days that have had it."""
    charts: list[Chart]


@dataclass(frozen=True)
class Viewer:
    """What Airflow says: which eras the user may see and release, and which days are queued."""

    eras: Sequence[Era] = ERAS
    may_release: Sequence[Era] = ()
    queued: Mapping[date, str] = field(default_factory=dict)

    def shown(self, status: DayStatus) -> DayStatus:
        if status.is_public or status.day not in self.queued:
            return status
        return replace(status, state="queued", detail=self.queued[status.day])


def overview_page(settings: Settings, viewer: Viewer | None = None) -> str:
    status, viewer = Status(settings, quickly=True), viewer or Viewer()
    expected = set(status.expected_days())
    shown = sorted(
        day for day in {*expected, *status.known_days, *viewer.queued} if day >= PRE_2017.first_day
    )
    by_era = {era: list(days) for era, days in groupby(shown, key=era_of) if era in viewer.eras}
    days = {
        era: [viewer.shown(status.of(day)) for day in days_between(era_days[0], era_days[-1])]
        for era, era_days in by_era.items()
    }
    sees_all = len(viewer.eras) == len(ERAS)  # The watchdog's findings name days of any era.
    every_day = [day for era_days in days.values() for day in era_days]
    overdue = [
        day
        for day in every_day
        if day.day in expected and not day.is_public and status.is_due(day.day)
    ]
    watch = last_watchdog_run(settings)
    late = {day.day for day in overdue if day.state != "waiting" or day.draws}  # Not under way.
    failed = {
        day.day
        for day in every_day
        if day.state == "failed" and (day.day in expected or era_of(day.day) is not CURRENT)
    }
    unreleased = [
        day.day
        for day in every_day
        if (day.day in late or day.day in failed) and not day.is_public and day.state != "queued"
    ]
    return render(
        "oncall.html",
        failed=[day for day in reversed(every_day) if day.state == "failed"],
        absent=name_days(day.day for day in overdue if day.state == "missing"),
        waiting=[
            day for day in reversed(every_day) if day.state == "waiting" and day.day in status.facts
        ],
        late=name_days(day.day for day in overdue if day.state in ("waiting", "queued")),
        queued=name_days(day.day for day in every_day if day.state == "queued"),
        unreleased=name_days(unreleased),
        releasable=[_releasable(era, unreleased) for era in viewer.may_release],
        last_day=yesterday(),
        changed=name_days(day.day for day in every_day if day.input_changed),
        rollups=[
            rollup for rollup in reversed(status.rollups()) if rollup.period.era in viewer.eras
        ],
        unrecorded=name_days(day for day in status.unrecorded_days if era_of(day) in viewer.eras),
        mismatches=[
            a for a in (watch.findings if watch and sees_all else ()) if a.kind == CHECKSUM_MISMATCH
        ],
        watched_at=watch and watch.at,
        is_watched=watch and status.now - watch.at < _WATCHDOG_TIMEOUT,
        latest=next((day for day in reversed(every_day) if day.is_public), None),
        expiring=[day for day in overdue if day.days_left is not None and day.days_left > 0],
        expired=name_days(d.day for d in overdue if d.days_left is not None and d.days_left <= 0),
        datasets=[_dataset(settings, status, era, days[era]) for era in ERAS if era in days],
        alerts=recent_alerts(settings) if sees_all else None,
    )


def _releasable(era: Era, unreleased: Sequence[date]) -> dict[str, Any]:
    """For the form's script."""
    days = [str(day) for day in unreleased if era_of(day) is era]
    last = min(era.last_day or date.max, yesterday())
    return {
        "dag": era.dag_id,
        "span": [str(era.first_day), str(last)],
        "missing": days[:1] + days[-1:],
    }


def day_page(
    settings: Settings,
    day: date,
    run_link: str | None,
    viewer: Viewer | None = None,
    task: tuple[str, str] | None = None,
) -> str:
    draws: list[Draw] = []
    report = verdict = None
    with suppress(InputError):  # The status says what is damaged.
        if draws := Ledger(settings, read_only=True).draws(day):
            verdict, report = draws[-1].verdict, Report.load(report_file(draws[-1]))
    order = ("failed", "warning", "passed")
    return render(
        "oncall_day.html",
        status=(viewer or Viewer()).shown(Status(settings, quickly=True).of(day)),
        task=task,
        draws=[
            (draw.record, total_of(costs_in_ledger(draws[: n + 1]))) for n, draw in enumerate(draws)
        ],
        outcomes=sorted(verdict.checks.items(), key=lambda c: order.index(c[1])) if verdict else [],
        report=report,
        figures={check.name: check for check in report.checks} if report else {},
        run_link=run_link,
    )


def _dataset(settings: Settings, status: Status, era: Era, days: list[DayStatus]) -> EraSection:
    months = [
        (name, list(group)) for name, group in groupby(days, key=lambda day: str(day.day)[:7])
    ]
    drawn = [day for day in days if day.draws]
    budgets = Counter(day.budget for day in drawn).most_common()
    return EraSection(
        era, months[::-1], budgets, _charts(settings, status, era, drawn[-_CHARTED_DAYS:])
    )


def _charts(settings: Settings, status: Status, era: Era, days: list[DayStatus]) -> list[Chart]:
    if not days:
        return []
    first, last = days[0].day.toordinal(), days[-1].day.toordinal()
    ends = (first, last) if last > first else (first - 1, last + 1)
    ticks = {ends[0] + round(n * (ends[1] - ends[0]) / 4) for n in range(5)}
    labels: dict[float, str] = {x: f"{date.fromordinal(x):%b %-d}" for x in sorted(ticks)}
    rows = [(day.day.toordinal(), day.rows or 0) for day in days]
    y_range = (0, 1.1 * max(1, *(count for _, count in rows)))
    dots = {"day": 2.0}
    charts = [
        line_chart(
            "Rows", {"day": rows}, x_labels=labels, y_format=number, y_range=y_range, dots=dots
        )
    ]

    bounds = settings.eras[era.name]
    metrics = {day.day.toordinal(): rates for day in days if (rates := status.facts[day.day].rates)}
    for name, title in _RATES.items() if metrics else ():
        limits = {"warning": getattr(bounds.warn, name), "hard bound": getattr(bounds.fail, name)}
        series = {
            "day": [(x, found[name]) for x, found in metrics.items()],
            **{n: [] if y is None else [(x, y) for x in ends] for n, y in limits.items()},
        }
        charts.append(line_chart(title, series, x_labels=labels, y_format=percent, dots=dots))
    return charts
