"""What the on-call page shows. It reads private/, so serve it only behind a login."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import groupby
from typing import Any

from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import Draw, Ledger
from dp_pageviews.ledger.spending import costs_in_ledger
from dp_pageviews.monitoring.alerts import FAILURES, recent_alerts
from dp_pageviews.monitoring.manual import runbook_link
from dp_pageviews.monitoring.problems import Problem, is_resolved, problem_of, problems_of_days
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
from dp_pageviews.quality.report import Report, paper_figures, report_file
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
    """What Airflow says: which eras the user may see and release, and what is in progress."""

    eras: Sequence[Era] = ERAS
    may_release: Sequence[Era] = ()
    queued: Mapping[date, str] = field(default_factory=dict)
    running: Collection[date] = ()
    backfills: Sequence[tuple[date, date]] = ()
    """The first and the last day of each that has not finished."""

    def shown(self, status: DayStatus) -> DayStatus:
        if status.is_public:
            return status
        if status.day in self.queued:
            return replace(status, state="queued", detail=self.queued[status.day])
        if status.day in self.running and status.state in ("missing", "failed"):
            earlier = f" The last attempt failed. {status.detail}" if status.detail else ""
            return replace(status, state="waiting", detail=f"A DAG run is in progress.{earlier}")
        return status


def overview_page(settings: Settings, viewer: Viewer | None = None) -> str:
    status, viewer = Status(settings, quickly=True), viewer or Viewer()
    expected = set(status.expected_days())
    shown = sorted(
        day
        for day in {*expected, *status.known_days, *viewer.queued, *viewer.running}
        if day >= PRE_2017.first_day
    )
    by_era = {era: list(days) for era, days in groupby(shown, key=era_of) if era in viewer.eras}
    days = {
        era: [viewer.shown(status.of(day)) for day in days_between(era_days[0], era_days[-1])]
        for era, era_days in by_era.items()
    }
    sees_all = len(viewer.eras) == len(ERAS)  # The watchdog's findings name days of any era.
    every_day = [day for era_days in days.values() for day in era_days]
    overdue = dict.fromkeys(
        viewer.shown(day) for day in status.overdue() if era_of(day.day) in viewer.eras
    )
    watch = last_watchdog_run(settings)
    # The button and the list under it both show these.
    unreleased = [
        day
        for day in every_day
        if not day.is_public
        and day.day not in {*viewer.queued, *viewer.running}
        and (day.day in expected or era_of(day.day) is not CURRENT)
        and (day.state == "failed" or (day in overdue and (day.state == "missing" or day.draws)))
    ]
    rollups = [rollup for rollup in reversed(status.rollups()) if rollup.period.era in viewer.eras]
    problems = [
        *(
            Problem(alert.days, alert.problem, alert.kind, alert.advice)
            for alert in (watch.findings if watch and sees_all else ())
            if alert.kind == CHECKSUM_MISMATCH
        ),
        *problems_of_days(status, every_day, list(overdue)),
        *[
            Problem(str(r.period), r.detail, *FAILURES["rollup"])
            for r in rollups
            if r.state == "failed"
        ][:5],
    ]
    alerts = recent_alerts(settings) if sees_all else None
    return render(
        "oncall.html",
        problems=problems,
        waiting=[
            day
            for day in reversed(every_day)
            if day.state == "waiting" and (day.day in status.facts or day.day in viewer.running)
        ],
        queued=name_days(day.day for day in every_day if day.state == "queued"),
        backfills=[
            _progress(status, viewer, *span)
            for span in viewer.backfills
            if era_of(span[0]) in viewer.eras
        ],
        unreleased=name_days(day.day for day in unreleased),
        releasable=[
            _releasable(era, [day.day for day in unreleased]) for era in viewer.may_release
        ],
        last_day=yesterday(),
        changed=name_days(day.day for day in every_day if day.input_changed),
        rollups=rollups,
        watched_at=watch and watch.at,
        is_watched=watch and status.now - watch.at < _WATCHDOG_TIMEOUT,
        latest=next((day for day in reversed(every_day) if day.is_public), None),
        expiring=[day for day in unreleased if day.days_left is not None and day.days_left > 0],
        expired=name_days(
            d.day for d in unreleased if d.days_left is not None and d.days_left <= 0
        ),
        datasets=[_dataset(status, era, days[era]) for era in ERAS if era in days],
        alerts=alerts and [(alert, is_resolved(alert, status, watch)) for alert in alerts],
        runbook_link=runbook_link,
    )


def _progress(status: Status, viewer: Viewer, first: date, last: date) -> dict[str, Any]:
    days = [viewer.shown(status.of(day)) for day in days_between(first, last)]
    return {
        "days": name_days(day.day for day in days),
        "total": len(days),
        "published": sum(day.is_public for day in days),
        "failed": sum(day.state == "failed" for day in days),
    }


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
    snapshot = Status(settings, quickly=True)
    status = (viewer or Viewer()).shown(snapshot.of(day))
    order = ("failed", "warning", "passed")
    return render(
        "oncall_day.html",
        status=status,
        problem=problem_of(snapshot, status) if status.state == "failed" else None,
        paper=paper_figures(draws[-1].metadata().method) if report else [],
        task=task,
        draws=[
            (draw.record, total_of(costs_in_ledger(draws[: n + 1]))) for n, draw in enumerate(draws)
        ],
        outcomes=sorted(verdict.checks.items(), key=lambda c: order.index(c[1])) if verdict else [],
        report=report,
        figures={check.name: check for check in report.checks} if report else {},
        run_link=run_link,
    )


def _dataset(status: Status, era: Era, days: list[DayStatus]) -> EraSection:
    months = [
        (name, list(group)) for name, group in groupby(days, key=lambda day: str(day.day)[:7])
    ]
    drawn = [day for day in days if day.draws]
    budgets = Counter(day.budget for day in drawn).most_common()
    return EraSection(era, months[::-1], budgets, _charts(status, drawn[-_CHARTED_DAYS:]))


def _charts(status: Status, days: list[DayStatus]) -> list[Chart]:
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

    facts = {day.day.toordinal(): status.facts[day.day] for day in days}
    figures = {x: (found.rates, found.limits or {}) for x, found in facts.items() if found.rates}
    dots |= {"warning limit": 1.0, "failure limit": 1.0}
    for name, title in _RATES.items() if figures else ():
        series = {"day": [(x, rates[name]) for x, (rates, _) in figures.items()]}
        for label, check in (("warning limit", f"{name}_target"), ("failure limit", name)):
            series[label] = [
                (x, limits[check]) for x, (_, limits) in figures.items() if check in limits
            ]
        charts.append(line_chart(title, series, x_labels=labels, y_format=percent, dots=dots))
    return charts
