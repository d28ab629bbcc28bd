"""Commands that inspect a home and change nothing public."""

import json
from dataclasses import asdict, dataclass
from datetime import date
from functools import partial
from itertools import groupby
from typing import Annotated

import typer
from rich.table import Table

from dp_pageviews.cli.console import console, list_foreign_files
from dp_pageviews.cli.options import AsJson, Day, First, Home, Last, settings_for
from dp_pageviews.errors import UsageError
from dp_pageviews.monitoring.prometheus import prometheus_text
from dp_pageviews.monitoring.rollup_status import RollupStatus
from dp_pageviews.monitoring.status import DayStatus, Status
from dp_pageviews.monitoring.watchdog import current_findings
from dp_pageviews.policy.eras import name_days, spans
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.sources.source import InputPart
from dp_pageviews.spark.launch import with_small_local_spark
from dp_pageviews.storage import files

app = typer.Typer()


@app.command()
def status(
    home: Home = None,
    first: First = None,
    last: Last = None,
    as_json: AsJson = False,
    prometheus: Annotated[
        bool, typer.Option("--prometheus", help="Print metrics for Prometheus.")
    ] = False,
) -> None:
    """Show each day's state and budget, and the gaps."""
    if first and last and first > last:
        raise UsageError("--to is before --from.")
    if prometheus and (as_json or first or last):
        raise UsageError("--prometheus cannot be used with --json, --from or --to.")
    with settings_for(home, "status") as settings:
        if not files.is_there(settings.home):
            raise UsageError(f"There is no folder {settings.home}.")
        if prometheus:
            show = partial(typer.echo, prometheus_text(settings, Status(settings)), nl=False)
        elif as_json:
            show = partial(typer.echo, _status_json(_overview(settings, first, last)))
        else:
            show = partial(_print_status, _overview(settings, first, last))
    show()  # Only now is the output ours again.


@dataclass(frozen=True)
class _Overview:
    days: list[DayStatus]
    rollups: list[RollupStatus]
    problems: list[str]
    foreign_files: list[str]

    @property
    def gaps(self) -> list[date]:
        return [day.day for day in self.days if day.is_gap]


def _overview(settings: Settings, first: date | None, last: date | None) -> _Overview:
    from dp_pageviews.publishing.foreign_files import foreign_files

    snapshot = Status(settings)
    rollups = []
    for rollup in snapshot.rollups():
        period = rollup.period
        if (first or date.min) <= period.last_day and period.first_day <= (last or date.max):
            rollups.append(rollup)
    return _Overview(
        days=[snapshot.of(day) for day in snapshot.days(first, last)],
        rollups=rollups,
        problems=[alert.in_a_line for alert in current_findings(settings, snapshot)],
        foreign_files=foreign_files(settings),
    )


def _print_status(overview: _Overview) -> None:
    if overview.days:
        console().print(_status_table(overview.days))
        typer.echo(f"Gaps in this table: {name_days(overview.gaps) or 'none'}.")
        if overview.rollups:
            console().print("", _rollup_table(overview.rollups))
    else:
        typer.echo("No day has been released yet.")
    for problem in overview.problems:
        typer.echo(problem)
    list_foreign_files(overview.foreign_files)


def _status_json(overview: _Overview) -> str:
    document = {
        "format_version": 1,
        "days": [asdict(day) | {"budget": day.budget.model_dump()} for day in overview.days],
        "gaps": [{"from": start, "to": end} for start, end in spans(overview.gaps)],
        "rollups": [
            asdict(rollup) | {"period": rollup.period.name, "dataset": rollup.period.dataset}
            for rollup in overview.rollups
        ],
        "problems": overview.problems,
        "foreign_files": overview.foreign_files,
    }
    return json.dumps(document, indent=1, default=str)


def _status_table(days: list[DayStatus]) -> Table:
    table = Table("Day", "State", "Draws", "Budget", "Rows", "Detail", box=None)
    for _, group in groupby(days, key=lambda day: day.state == "missing" or day.day):
        same = list(group)
        day = same[0]
        rows = "" if day.rows is None else f"{day.rows:,}"
        state = day.state.replace("_", " ")
        table.add_row(
            name_days(d.day for d in same), state, str(day.draws), str(day.budget), rows, day.detail
        )
    return table


def _rollup_table(rollups: list[RollupStatus]) -> Table:
    table = Table("Roll-up", "Dataset", "State", "Rows", "Detail", box=None)
    for rollup in rollups:
        rows = "" if rollup.rows is None else f"{rollup.rows:,}"
        state = rollup.state.replace("_", " ")
        table.add_row(rollup.period.name, rollup.period.dataset, state, rows, rollup.detail)
    return table


@app.command()
def tune(
    day: Day,
    home: Home = None,
    max_spurious_rate: Annotated[
        float | None, typer.Option(min=0, max=1, help="Default: the era's warning bound.")
    ] = None,
    max_drop_rate: Annotated[float | None, typer.Option(min=0, max=1, help="Likewise.")] = None,
    min_within_50: Annotated[float | None, typer.Option(min=0, max=1, help="Likewise.")] = None,
    max_budget: Annotated[float | None, typer.Option(help="ρ or ε. Default: the era's.")] = None,
    from_logs: Annotated[
        bool,
        typer.Option(
            "--from-logs", help="For a site: choose k by the day's views, outside the guarantee."
        ),
    ] = False,
) -> None:
    """Find the settings that release most rows within bounds. Draws nothing, spends nothing."""
    from dp_pageviews.tuning.tuner import tune_day

    limits = {
        "spurious_rate": max_spurious_rate,
        "drop_rate": max_drop_rate,
        "within_50": min_within_50,
    }
    with settings_for(home, "tune") as settings:
        given = {name: limit for name, limit in limits.items() if limit is not None}
        tuning = tune_day(settings, day, given, max_budget, from_logs=from_logs)
    typer.echo(tuning.advice)
    typer.echo(f"# Report: {tuning.report}")


@app.command()
def doctor(
    home: Home = None,
    master: Annotated[
        str | None, typer.Option(help="Spark's master, such as that of Airflow's connection.")
    ] = None,
) -> None:
    """Try Java, each store, the catalog and an executor. Draws nothing, spends nothing."""
    from dp_pageviews.monitoring.doctor import run_diagnostics

    with settings_for(home, "doctor") as settings:
        spark = settings.spark.model_copy(update={"master": master or settings.spark.master})
        findings = list(run_diagnostics(settings.model_copy(update={"spark": spark})))
    typer.echo("\n".join(map(str, findings)))
    if any(finding.outcome == "FAILED" for finding in findings):
        raise typer.Exit(UsageError.exit_code)


@app.command(hidden=True)
def awaited(day: Day, source: InputPart = "pageviews", home: Home = None) -> None:
    """Prints what the day lacks, as JSON, for a sensor that needs the job's environment."""
    with settings_for(home, "Looking for the input") as settings:
        missing = source_of(with_small_local_spark(settings)).missing(source, day)
    typer.echo(json.dumps(missing))
