"""What the on-call page shows. It reads private/, so serve it only behind a login."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import chain, groupby
from typing import Any

from dp_pageviews.errors import InputError
from dp_pageviews.guarantee.recovery.lost_entries import costs_in_ledger
from dp_pageviews.ledger.draws import Draw, Ledger
from dp_pageviews.monitoring.alerts import Alert, recent_alerts
from dp_pageviews.monitoring.charts import charts_of
from dp_pageviews.monitoring.deliveries import last_deliveries
from dp_pageviews.monitoring.findings import is_watched
from dp_pageviews.monitoring.manual import runbook_link
from dp_pageviews.monitoring.problems import (
    Problem,
    is_resolved,
    other_problems,
    problem_of,
    problems_of_days,
    problems_of_rollups,
)
from dp_pageviews.monitoring.progress import Backfilling, progress_of
from dp_pageviews.monitoring.rollup_status import RollupStatus
from dp_pageviews.monitoring.status import DayStatus, Status
from dp_pageviews.monitoring.watchdog import current_findings, last_watchdog_run
from dp_pageviews.pages import render
from dp_pageviews.pages.charts import Chart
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
from dp_pageviews.settings.homes import Home

_CHARTED_DAYS = 90


@dataclass(frozen=True)
class EraSection:
    era: Era
    months: list[tuple[str, list[DayStatus]]]
    """The days of each month, with the newest month first."""
    budgets: list[tuple[Budget, int]]
    """Each cost, and the number of days that have had it."""
    charts: list[Chart]


@dataclass(frozen=True)
class Viewer:
    """What Airflow says: what the user may see and do, and what is in progress."""

    eras: Sequence[Era] = ERAS
    may_release: bool = False
    """Whether the user may trigger the backfill DAG."""
    queued: Mapping[date, str] = field(default_factory=dict)
    running: Collection[date] = ()
    backfills: Sequence[Backfilling] = ()
    home: Home = field(default_factory=Home)
    is_one_of_several: bool = False
    """Whether the home's page lies under homes/NAME/."""

    @property
    def airflow_root(self) -> str:
        """Leads from the home's page to Airflow's own."""
        return "../../../" if self.is_one_of_several else "../"

    def may_see(self, alert: Alert) -> bool:
        """An alert that names no day may be about any era."""
        eras = {era_of(day) for span in alert.day_spans for day in span}
        return (eras or set(ERAS)) <= set(self.eras)

    @cached_property
    def in_a_backfill(self) -> set[date]:
        return {day for backfill in self.backfills for day in backfill.planned}

    def shown(self, status: DayStatus) -> DayStatus:
        if not status.is_gap:
            return status
        if status.day in self.queued:
            return replace(status, state="queued", detail=self.queued[status.day])
        if status.day in self.running and status.state in ("missing", "failed"):
            earlier = f" The last attempt failed. {status.detail}" if status.detail else ""
            return replace(status, state="waiting", detail=f"A DAG run is in progress.{earlier}")
        if status.day in self.in_a_backfill and status.state == "missing":
            return replace(status, state="queued", detail="Queued in a backfill.")
        return status


def overview_page(settings: Settings, viewer: Viewer | None = None) -> str:
    status = Status(settings, quickly=True)
    viewer = viewer or Viewer()
    by_era = _days_by_era(status, viewer)
    days = list(chain.from_iterable(by_era.values()))
    overdue = [viewer.shown(day) for day in status.overdue() if era_of(day.day) in viewer.eras]
    unreleased = _unreleased(status, viewer, days, overdue)  # For the button and its list alike.
    rollups = [rollup for rollup in reversed(status.rollups()) if rollup.period.era in viewer.eras]
    problems = [*problems_of_days(status, days, overdue, unreleased), *problems_of_rollups(rollups)]
    return render(
        "oncall.html",
        **_alerts_section(settings, status, viewer, problems, _names_of_failed(days, rollups)),
        **_in_progress_section(status, viewer, days, unreleased),
        **_unreleased_section(days, unreleased),
        **_datasets_section(status, by_era, days),
        rollups=rollups,
        runbook_link=runbook_link,
        viewer=viewer,
    )


def _names_of_failed(days: Sequence[DayStatus], rollups: Sequence[RollupStatus]) -> set[str]:
    names = {str(day.day) for day in days if day.state == "failed"}
    return names | {str(rollup.period) for rollup in rollups if rollup.state == "failed"}


def _alerts_section(
    settings: Settings, status: Status, viewer: Viewer, problems: list[Problem], failed: set[str]
) -> dict[str, Any]:
    """The problems of single days come last."""
    watchdog = last_watchdog_run(settings)
    watched_at = watchdog.at if watchdog else None
    findings = list(filter(viewer.may_see, current_findings(settings, status, quickly=True)))
    alerts = None
    if len(viewer.eras) == len(ERAS):  # Alerts name days of any era.
        alerts = [(each, is_resolved(each, status, watchdog)) for each in recent_alerts(settings)]
    return {
        "problems": [*other_problems(findings, failed), *problems],
        "alerts": alerts,
        "deliveries": last_deliveries(settings),
        "watched_at": watched_at,
        "is_watched": is_watched(status.now, watched_at),
    }


def _in_progress_section(
    status: Status, viewer: Viewer, days: Sequence[DayStatus], unreleased: set[date]
) -> dict[str, Any]:
    started = {*status.facts, *viewer.running} - unreleased
    backfills = []
    for backfill in viewer.backfills:
        if {era_of(day) for day in backfill.days} <= set(viewer.eras):
            backfills.append(progress_of(status, backfill))
    return {
        "waiting": [day for day in reversed(days) if day.state == "waiting" and day.day in started],
        "queued": name_days(day.day for day in days if day.state == "queued"),
        "backfills": backfills,
    }


def _unreleased_section(days: Sequence[DayStatus], unreleased: set[date]) -> dict[str, Any]:
    own = [day for day in days if day.day in unreleased]
    return {
        "unreleased": name_days(unreleased),
        "missing_days": [str(day) for day in sorted(unreleased)],
        "last_day": yesterday(),
        "expiring": [day for day in own if (day.days_left or 0) > 0],
        "expired": name_days(day.day for day in own if _has_expired(day)),
    }


def _datasets_section(
    status: Status, by_era: Mapping[Era, list[DayStatus]], days: Sequence[DayStatus]
) -> dict[str, Any]:
    return {
        "latest": next((day for day in reversed(days) if day.is_public), None),
        "datasets": [_era_section(status, era, by_era[era]) for era in ERAS if era in by_era],
    }


def _has_expired(day: DayStatus) -> bool:
    return day.days_left is not None and day.days_left <= 0


def _days_by_era(status: Status, viewer: Viewer) -> dict[Era, list[DayStatus]]:
    """Returns every day between an era's first and last known or expected day, oldest first."""
    known = {*status.expected_days(), *status.known_days, *viewer.queued, *viewer.running}
    known |= viewer.in_a_backfill
    by_era = groupby(sorted(day for day in known if day >= PRE_2017.first_day), key=era_of)
    spans = {era: list(days) for era, days in by_era if era in viewer.eras}
    return {
        era: [viewer.shown(status.of(day)) for day in days_between(days[0], days[-1])]
        for era, days in spans.items()
    }


def _unreleased(
    status: Status, viewer: Viewer, days: Sequence[DayStatus], overdue: Sequence[DayStatus]
) -> set[date]:
    """The days that stay unpublished unless somebody starts a run."""
    expected = set(status.expected_days())
    late = {day.day for day in overdue}
    in_progress = {*viewer.queued, *viewer.running, *viewer.in_a_backfill}
    unreleased = set()
    for day in days:
        is_wanted = day.day in expected or era_of(day.day) is not CURRENT
        is_stalled = day.day in late and (day.state == "missing" or day.draws > 0)
        is_idle = day.is_gap and day.day not in in_progress
        if is_wanted and is_idle and (day.state == "failed" or is_stalled):
            unreleased.add(day.day)
    return unreleased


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
            verdict = draws[-1].verdict
            report = Report.load(report_file(draws[-1]))
    snapshot = Status(settings, quickly=True)
    viewer = viewer or Viewer()
    status = viewer.shown(snapshot.of(day))
    outcomes = []
    if verdict:
        for outcome in ("failed", "warning", "passed"):
            outcomes += [(name, outcome) for name in verdict.named(outcome)]
    totals = [total_of(costs_in_ledger(draws[:end])) for end in range(1, len(draws) + 1)]
    return render(
        "oncall_day.html",
        status=status,
        problem=problem_of(snapshot, status) if status.state == "failed" else None,
        paper=paper_figures(draws[-1].metadata().method) if report else [],
        task=task,
        draws=[(draw.record, total) for draw, total in zip(draws, totals, strict=True)],
        outcomes=outcomes,
        report=report,
        figures={check.name: check for check in report.checks} if report else {},
        run_link=run_link,
        viewer=viewer,
    )


def _era_section(status: Status, era: Era, days: list[DayStatus]) -> EraSection:
    months = [
        (name, list(group)) for name, group in groupby(days, key=lambda day: str(day.day)[:7])
    ]
    drawn = [day for day in days if day.draws]
    budgets = Counter(day.budget for day in drawn).most_common()
    return EraSection(era, months[::-1], budgets, charts_of(status, drawn[-_CHARTED_DAYS:]))
