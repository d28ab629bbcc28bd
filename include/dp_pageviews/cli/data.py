"""Commands that write input."""

from typing import Annotated, Literal

import typer

from dp_pageviews.cli.console import progress_bar
from dp_pageviews.cli.options import Day, Home, settings_for
from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.inputs.tables.values import DateOrder
from dp_pageviews.policy.eras import name_days
from dp_pageviews.settings import locate

app = typer.Typer()


@app.command()
def simulate(
    day: Day,
    home: Home = None,
    scale: Annotated[
        float, typer.Option(min=0.00001, max=2, help="1 is a real day's size.")
    ] = 0.005,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the traffic, never the noise.")] = 0,
) -> None:
    """Write a day of synthetic traffic in the real input layouts."""
    from dp_pageviews.simulation.day import simulate_day

    with settings_for(home, "simulate") as settings, progress_bar() as progress:
        task = progress.add_task(f"Simulating {day}", total=None)
        rows = simulate_day(
            settings,
            day,
            scale,
            seed,
            lambda done, total: progress.update(task, completed=done, total=total),
        )
    typer.echo(f"{day}: wrote {rows:,} synthetic rows and their public counts")


@app.command()
def ingest(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="CSV, TSV, Parquet or access logs. Each may be a URL."
        ),
    ],
    kind: Annotated[
        Literal["views", "hourly", "global", "access-log"],
        typer.Option(help="Flagged views, hourly sums, public daily totals, or a site's logs."),
    ],
    home: Home = None,
    encoding: Annotated[
        str | None, typer.Option(help="For a legacy code page, such as cp1252.")
    ] = None,
    date_order: Annotated[
        DateOrder | None, typer.Option(help="For dates such as 03/04/2023.")
    ] = None,
    allow_overlap: Annotated[
        bool,
        typer.Option("--allow-overlap", help="Load a file that shares most rows with another."),
    ] = False,
    replace: Annotated[
        bool,
        typer.Option("--replace", help="Load days of access logs again, from these files alone."),
    ] = False,
) -> None:
    """Load access logs, or tables in the paper's shape, into the input layout."""
    if kind == "access-log":
        _ingest_logs(home, files, replace=replace)
        return
    if replace:
        raise UsageError("--replace is only for --kind access-log.")
    from dp_pageviews.ingest.loading import ingest_files

    with settings_for(home, "ingest") as settings:
        results = ingest_files(
            settings,
            kind,
            [locate(settings, file) for file in files],
            encoding=encoding,
            date_order=date_order,
            allow_overlap=allow_overlap,
        )
    for result in results:
        verb = "loaded" if result.is_new else "already held"
        rows = "1 row" if result.rows == 1 else f"{result.rows:,} rows"
        typer.echo(f"{result.file}: {verb} {rows} for {name_days(result.days)}")
    days = settings.input.retention_days
    if kind == "views":
        typer.echo(
            f"These views are private. `expire` deletes each day when it is {days} days old."
        )
    elif kind == "hourly":
        typer.echo(
            "These sums are private, and dp-pageviews never deletes them from "
            f"{settings.paths.pageview_hourly}."
        )


def _ingest_logs(home: str | None, files: list[str], *, replace: bool) -> None:
    from dp_pageviews.ingest.access_logs.loading import ingest_logs

    with settings_for(home, "ingest") as settings:
        result = ingest_logs(settings, [locate(settings, file) for file in files], replace=replace)
    lines = result.lines
    typer.echo(
        f"{lines.total():,} lines: {lines['views']:,} views, {lines['bots']:,} bots, "
        f"{lines['other']:,} other paths or failed requests, {lines['unreadable']:,} unreadable."
    )
    details = {
        "Prefetched by browsers": lines["prefetched"],
        "From site.ignored_networks": lines["ignored"],
        "Of the other lines, browsers' views of pages that site.pages lacks": result.unlisted,
    }
    for description, number in details.items():
        if number:
            typer.echo(f"{description}: {number:,}.")
    typer.echo("These figures are exact, so keep them private.")
    kept = (
        "already loaded from other lines or with other settings, and kept as it is. To load it "
        "again, give all its files with --replace"
    )
    notes = {day: kept if outcome == "kept" else outcome for day, outcome in result.days.items()}
    notes |= {day: f"not loaded, since {reason}" for day, reason in result.not_loaded.items()}
    for day, note in sorted(notes.items()):
        typer.echo(f"{day}: {note}")
    if not {*result.days.values()} - {"kept"}:
        raise InputError("No day was loaded.")
