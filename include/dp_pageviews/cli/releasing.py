"""Commands that release days."""

import getpass
from contextlib import suppress
from datetime import date
from typing import Annotated

import typer

from dp_pageviews import steps
from dp_pageviews.cli.console import confirm, failures_among
from dp_pageviews.cli.options import (
    Day,
    EngineOption,
    First,
    FromHourly,
    Home,
    Last,
    Yes,
    day_option,
    days_from,
    settings_for,
)
from dp_pageviews.dataset.folder import days_without_json
from dp_pageviews.errors import PipelineError, UsageError
from dp_pageviews.monitoring import backfill_plan
from dp_pageviews.policy.eras import name_days
from dp_pageviews.settings import Engine, Settings
from dp_pageviews.steps.batches import Step, run_step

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
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the plan. Draws nothing, writes nothing.")
    ] = False,
) -> None:
    """Aggregate, validate and publish a day or a range of days, without Airflow."""
    chosen = days_from(day, first, last)
    days = backfill_plan.days_to_plan(chosen[0], chosen[-1])
    if dry_run:
        with settings_for(home, "run") as settings:
            planned = backfill_plan.plan_days(settings, days, from_hourly=from_hourly)
        typer.echo("\n".join(backfill_plan.in_words(planned)))
    elif day:
        with settings_for(home, "run") as settings:
            steps.run(settings, day, engine, from_hourly=from_hourly)
        _mention_rollups(settings)
    else:
        _run_range(home, days, engine, from_hourly)


def _run_range(
    home: str | None, days: list[date], engine: Engine | None, from_hourly: bool
) -> None:
    with settings_for(home, "run") as settings:
        results = steps.run_range(settings, days, engine, from_hourly=from_hourly)
        failures = failures_among(results, len(days), "Releasing")
    typer.echo(f"Released {len(days) - len(failures)} of {len(days)} days.")
    for day, failure in failures.items():
        typer.echo(f"Failed {day}: {failure}", err=True)
    _mention_rollups(settings)
    raise typer.Exit(max((failure.exit_code for failure in failures.values()), default=0))


@app.command(hidden=True)
def batch(
    step: Annotated[Step, typer.Option()],
    days: Annotated[str, typer.Option(help="With commas between them.")],
    home: Home = None,
    from_hourly: FromHourly = False,
) -> None:
    """Run one step for a batch of the backfill DAG. The exit code is 1 if a retry may help."""
    chosen = [date.fromisoformat(text) for text in days.split(",")]
    with settings_for(home, step) as settings:
        results = run_step(settings, step, chosen, from_hourly=from_hourly)
        failures = failures_among(results, len(chosen), step.capitalize())
    if failures:
        worst = min(failures.values(), key=lambda error: error.exit_code)
        raise type(worst)(f"{step} failed for {name_days(failures)}. The other days go on.")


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
    note: Annotated[str, typer.Option(help="What readers are told. It is public for good.")] = "",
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
        steps.redraw(settings, proposal, reason, getpass.getuser(), engine, public_note=note)


@app.command()
def keep(
    day: Day,
    reason: Annotated[str, typer.Option(help="Why. It is kept in the ledger.")],
    home: Home = None,
) -> None:
    """Record that a day's draw stands, although its input has changed. Spends no budget."""
    with settings_for(home, "keep") as settings:
        steps.keep(settings, day, reason, getpass.getuser())
    typer.echo(f"The draw of {day} is kept. You are told if its input changes again.")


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
