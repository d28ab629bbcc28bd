"""Commands that release days."""

import getpass
from contextlib import suppress
from datetime import date
from typing import Annotated

import typer

from dp_pageviews import steps
from dp_pageviews.cli.console import confirm, progress_bar
from dp_pageviews.cli.options import (
    Day,
    EngineOption,
    First,
    FromHourly,
    Home,
    Last,
    Yes,
    day_option,
    settings_for,
)
from dp_pageviews.dataset.folder import days_without_json
from dp_pageviews.errors import PipelineError, UsageError
from dp_pageviews.plan import releasable_era
from dp_pageviews.policy.eras import days_between, name_days
from dp_pageviews.settings import Engine, Settings

app = typer.Typer()
_MIXED_UNITS = "ρ and ε protect different units, and each holds for its own draws. "


@app.command()
def run(
    home: Home = None,
    day: Annotated[date | None, day_option("--day", "The UTC day.")] = None,
    first: First = None,
    last: Last = None,
    engine: EngineOption = None,
    from_hourly: FromHourly = False,
) -> None:
    """Aggregate, validate and publish a day or a range of days, without Airflow."""
    if day and not (first or last):
        with settings_for(home, "run") as settings:
            steps.run(settings, day, engine, from_hourly=from_hourly)
        _mention_rollups(settings)
        return
    if day or not (first and last) or first > last:
        raise UsageError("Give either --day, or --from and a --to that is not before it.")
    _run_range(home, first, last, engine, from_hourly)


def _run_range(
    home: str | None, first: date, last: date, engine: Engine | None, from_hourly: bool
) -> None:
    releasable_era(first)
    releasable_era(last)
    days = list(days_between(first, last))
    failures = {}
    with settings_for(home, "run") as settings, progress_bar() as progress:
        results = steps.run_range(settings, days, engine, from_hourly=from_hourly)
        for day, error in progress.track(results, len(days), description="Releasing"):
            if error:
                failures[day] = error
    typer.echo(f"Released {len(days) - len(failures)} of {len(days)} days.")
    for day, failure in failures.items():
        typer.echo(f"Failed {day}: {failure}", err=True)
    _mention_rollups(settings)
    raise typer.Exit(max((failure.exit_code for failure in failures.values()), default=0))


def _mention_rollups(settings: Settings) -> None:
    with suppress(PipelineError):  # It is only a hint.
        if steps.due_periods(settings):
            typer.echo("A roll-up is due: run `dp-pageviews rollup`.")


@app.command()
def aggregate(
    day: Day, home: Home = None, engine: EngineOption = None, from_hourly: FromHourly = False
) -> None:
    """Check the input, add noise and commit the draw. A day is drawn only once."""
    with settings_for(home, "aggregate") as settings:
        steps.aggregate(settings, day, engine, from_hourly=from_hourly)


@app.command()
def validate(day: Day, home: Home = None) -> None:
    """Run the expectations on the day's draw."""
    with settings_for(home, "validate") as settings:
        steps.validate(settings, day)


@app.command()
def publish(day: Day, home: Home = None) -> None:
    """Put a validated draw in the download area, or restore it there."""
    with settings_for(home, "publish") as settings:
        steps.publish(settings, day)


@app.command()
def reindex(home: Home = None) -> None:
    """Make the index pages and the lookup's data from the published files. Spends no budget."""
    with settings_for(home, "reindex") as settings:
        datasets = steps.reindex(settings)
        undescribed = days_without_json(settings)
    if datasets:
        typer.echo(f"Indexed {', '.join(datasets)}.")
    if undescribed:
        typer.echo(
            f"These days have a TSV but no JSON: {name_days(undescribed)}. If another publisher "
            "made them, run `dp-pageviews import` on them. Otherwise `publish` restores the JSON."
        )
    elif not datasets:
        typer.echo("Nothing is published yet.")


@app.command()
def rollup(
    home: Home = None,
    period: Annotated[
        str | None, typer.Option(help="Such as 2024-W23 or 2024-06. By default, all that are due.")
    ] = None,
    allow_gaps: Annotated[
        bool,
        typer.Option("--allow-gaps", help="Release the period without the days that it lacks."),
    ] = False,
) -> None:
    """Sum the noisy counts of a week or a month, validate and publish. Spends no budget."""
    if allow_gaps and not period:
        raise UsageError("--allow-gaps needs a --period.")
    with settings_for(home, "rollup") as settings:
        if period:
            steps.rollup(settings, period, allow_gaps=allow_gaps)
        else:
            steps.rollup_all_due(settings)


@app.command()
def expire(home: Home = None) -> None:
    """Delete true counts whose day's views have expired. `run` and the watchdog do this too."""
    with settings_for(home, "expire") as settings:
        deleted = steps.expire(settings)
    typer.echo(f"Deleted {deleted} expired files and folders.")


@app.command()
def redraw(
    day: Day,
    reason: Annotated[str, typer.Option(help="Why. It is kept in the ledger.")],
    home: Home = None,
    engine: EngineOption = None,
    from_hourly: FromHourly = False,
    yes: Yes = False,
) -> None:
    """Spend the budget again on a day that has been drawn, then validate and publish it."""
    with settings_for(home, "redraw") as settings:
        proposal = steps.propose_redraw(settings, day, from_hourly=from_hourly)
    is_mixed = bool(proposal.total.rho and proposal.total.epsilon)
    typer.echo(
        f"Counted for {proposal.plan.mechanism.protects}, "
        f"{day} has cost {proposal.spent}. Draw {proposal.number} adds "
        f"{proposal.plan.mechanism.budget}, for a total of {proposal.total}. "
        + (_MIXED_UNITS if is_mixed else "")
        + "This weakens the guarantee of that day's readers for good."
    )
    if not (yes or confirm("Draw again?")):
        raise UsageError("Not confirmed. Nothing was drawn.")
    with settings_for(home, "redraw") as settings:
        steps.redraw(settings, proposal, reason, getpass.getuser(), engine)


@app.command()
def restate(
    day: Day,
    max_pages: Annotated[
        int, typer.Option(min=1, max=100, help="The k that the day's views were flagged with.")
    ],
    reason: Annotated[str, typer.Option(help="Why. It is kept in the ledger.")],
    home: Home = None,
    yes: Yes = False,
) -> None:
    """Correct the guarantee of a published day whose k was larger. No count changes."""
    from dp_pageviews.steps import restating

    with settings_for(home, "restate") as settings:
        proposal = restating.propose_restatement(settings, day, max_pages)
    typer.echo(
        f"{day} states {proposal.before}. For k={max_pages}, the same noise gives "
        f"{proposal.after}. A stated cost can never be lowered again."
    )
    if not (yes or confirm("Restate it?")):
        raise UsageError("Not confirmed. Nothing was changed.")
    with settings_for(home, "restate") as settings:
        restating.restate(settings, proposal, reason, getpass.getuser())
    typer.echo(
        f"{day} now states {proposal.after}. If other days had that k too, restate each of them, "
        "and correct eras.current.client_max_pages."
    )
