"""Commands for a review board: what a range of days has cost, and what it has given."""

import json
import math
import textwrap
from dataclasses import asdict
from datetime import date
from typing import Annotated

import typer
from rich.table import Table

from dp_pageviews.cli.console import console
from dp_pageviews.cli.options import AsJson, First, Home, Last, day_option, days_from, settings_for
from dp_pageviews.errors import UsageError, ValidationError
from dp_pageviews.guarantee.statement import Statement, statement_for
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.eras import name_days, spans
from dp_pageviews.policy.ranges import RangeGuarantee
from dp_pageviews.quality.outcomes import Outcomes, outcomes_of
from dp_pageviews.quality.report import Report, paper_figures, report_file

app = typer.Typer()

_REMARKS = {
    "redrawn": "These days were drawn more than once, and every draw is counted: {}.",
    "imported": "Another publisher drew these days, and its statement is not checked: {}.",
    "withdrawn": "These days were withdrawn. Their cost stays, since copies may exist: {}.",
    "unpublished": "These days have a draw that is not published, which is counted too: {}.",
    "assumed": "A record of these days is lost, so part of their cost is an assumption: {}.",
    "outside_delta": "These days were checked against our own bounds, which δ does not cover: {}.",
}
_NOT_PROTECTED = [
    "A person who uses several devices, addresses or cookie domains counts as several readers.",
    "What a country or a language community reads is meant to be seen.",
    "Whatever else is published from the same views, such as a public dump or another home's "
    "files, is not counted.",
    "That a day was refused for invalid input, and the time at which a file appears, are outside "
    "the guarantee. So are settings that were tuned on true counts.",
    "The logs and the private store are not anonymous.",
]


@app.command()
def guarantee(
    first: Annotated[date, day_option("--from", "The first day.")],
    last: Annotated[date, day_option("--to", "The last day, included.")],
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Say what a range of days costs a reader who comes every day."""
    if first > last:
        raise UsageError("--to is before --from.")
    with settings_for(home, "guarantee") as settings:
        statement = statement_for(settings, first, last)
    if as_json:
        typer.echo(_statement_as_json(statement))
        return
    for paragraph in _statement_in_words(statement):
        indent = "  " if paragraph.startswith("- ") else ""
        typer.echo(textwrap.fill(paragraph, 100, subsequent_indent=indent, break_on_hyphens=False))


def _statement_as_json(statement: Statement) -> str:
    """Costs of unlike units cannot be added, so a range with several has no single figure."""
    guarantees = statement.guarantees
    figures: dict[str, float | None] = {"rho": 0, "epsilon": 0, "delta": 0}
    if len(guarantees) == 1:
        figures = guarantees[0].model_dump(include=set(figures))
    elif guarantees:
        figures = dict.fromkeys(figures)
    document = {
        "format_version": 1,
        "from": statement.first,
        "to": statement.last,
        "days": len(statement.costs),
        **figures,
        "units": [each.model_dump() for each in guarantees],
        **{name: _as_spans(getattr(statement, name)) for name in _REMARKS},
        "not_protected": _NOT_PROTECTED,
    }
    return json.dumps(document, indent=1, default=str)


def _as_spans(days: list[date]) -> list[dict[str, date]]:
    return [{"from": first, "to": last} for first, last in spans(days)]


def _statement_in_words(statement: Statement) -> list[str]:
    span = f"{statement.first} to {statement.last}"
    if not statement.costs:
        return [f"No day from {span} has been drawn, so nothing is spent."]
    guarantees = statement.guarantees
    lines = [f"The privacy guarantee of {span}. Days with a draw: {len(statement.costs):,}.", ""]
    if len(guarantees) > 1:
        lines += ["These units differ, so their costs are not added. A reader may bear all.", ""]
    for each in guarantees:
        lines += [_guarantee_in_words(each), ""]
    for name, sentence in _REMARKS.items():
        if days := getattr(statement, name):
            lines += [sentence.format(name_days(days, most=len(days))), ""]
    return [*lines, "What is not protected:", *(f"- {text}" for text in _NOT_PROTECTED)]


def _guarantee_in_words(found: RangeGuarantee) -> str:
    cost = f"ε={found.epsilon:g} at δ={found.delta:.2g}"
    if found.rho:
        cost = f"ρ={found.rho:g} under zero-concentrated differential privacy, which gives {cost}"
    meaning = "With so large an ε, this says little about a habit that lasts the whole time."
    if found.epsilon < 10:
        meaning = (
            f"Whatever is published is at most "
            f"{math.ceil(10 * math.exp(found.epsilon)) / 10:,g} times as likely with those views "
            "as without them, plus a chance of δ."
        )
    return (
        f"For {found.protects} (days: {found.days:,}, draws: {found.draws:,}), the cost is {cost}. "
        f"{meaning} A reader who comes on fewer days bears only the cost of those."
    )


@app.command()
def report(
    home: Home = None,
    day: Annotated[date | None, day_option("--day", "The UTC day.")] = None,
    first: First = None,
    last: Last = None,
    as_json: AsJson = False,
) -> None:
    """Show the accuracy of a day or a range. It is private: keep it out of shared logs."""
    days = days_from(day, first, last)
    if day and not as_json:
        _report_day(home, day)
        return
    with settings_for(home, "report") as settings:
        outcomes = outcomes_of(settings, days)
    if as_json:
        span = {"format_version": 1, "from": days[0], "to": days[-1]}
        typer.echo(json.dumps(span | asdict(outcomes), indent=1, default=str))
    else:
        _print_outcomes(outcomes)


def _print_outcomes(outcomes: Outcomes) -> None:
    typer.echo(f"Published days: {outcomes.days:,}.")
    sizes = Table("", "Median of a day", "Total", box=None)
    sizes.add_row("Rows", f"{outcomes.median_rows:,.0f}", f"{outcomes.total_rows:,}")
    sizes.add_row("Views", f"{outcomes.median_views:,.0f}", f"{outcomes.total_views:,}")
    console().print(sizes)
    for accuracy in outcomes.accuracy:
        heading = f"The {accuracy.method} method (days: {accuracy.days:,})"
        table = Table(heading, "Median day", "Worst day", "The paper", box=None)
        for figure in accuracy.figures.values():
            table.add_row(figure.label, *figure.in_words())
        console().print("", table)
    if outcomes.days_without_rates:
        typer.echo(f"Days that are imported, or have no rates: {outcomes.days_without_rates:,}.")


def _report_day(home: str | None, day: date) -> None:
    with settings_for(home, "report") as settings:
        draw = Ledger(settings).latest(day)
        found = Report.load(report_file(draw)) if draw else None
    if not (draw and found):
        raise ValidationError(f"{day} has no report: it is not validated yet, or that has expired.")
    table = Table("", "Against flagged views", "Against all views", "The paper", box=None)
    for row, paper in zip(
        found.metrics.table(), paper_figures(draw.metadata().method), strict=True
    ):
        table.add_row(*map(str, row), paper)
    console().print(table)
    typer.echo(f"Data Docs: {draw.report / 'data_docs/index.html'}")
