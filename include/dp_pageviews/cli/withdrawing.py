"""The command that takes published counts down."""

import getpass
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from dp_pageviews.cli.console import confirm, list_foreign_files, tracker
from dp_pageviews.cli.options import Home, Yes, day_option, settings_for
from dp_pageviews.errors import UsageError

if TYPE_CHECKING:
    from dp_pageviews.steps.withdrawals import Proposal

app = typer.Typer()
_MOST_FILES_SHOWN = 20


@app.command()
def withdraw(
    reason: Annotated[str, typer.Option(help="Why. It is kept in the ledger, and is not public.")],
    home: Home = None,
    day: Annotated[date | None, day_option("--day", "The UTC day to withdraw.")] = None,
    page: Annotated[str | None, typer.Option(help="A title, or a site's path.")] = None,
    project: Annotated[
        str | None, typer.Option(help="The page's project. By default, all.")
    ] = None,
    country: Annotated[str | None, typer.Option(help="A country's code, such as JP.")] = None,
    yes: Yes = False,
    undo: Annotated[bool, typer.Option("--undo", help="Publish it again.")] = False,
    in_advance: Annotated[
        bool, typer.Option("--in-advance", help="For a page that no file has yet.")
    ] = False,
    restates: Annotated[
        str | None, typer.Option(help="The id of a withdrawal whose record is lost.", metavar="ID")
    ] = None,
) -> None:
    """Take a day, a page or a country out of everything public. The budget stays spent."""
    from dp_pageviews.publishing.foreign_files import foreign_files
    from dp_pageviews.steps import withdrawals

    _check_options(day, page, project, country, undo=undo, in_advance=in_advance)
    with settings_for(home, "withdraw") as settings, tracker() as track:
        if day:
            proposal = withdrawals.propose_day(settings, day, undo=undo)
        elif country is not None:
            proposal = withdrawals.propose_country(settings, country, undo=undo, track=track)
        else:
            proposal = withdrawals.propose_page(
                settings, page or "", project, undo=undo, in_advance=in_advance, track=track
            )
        is_unfinished = withdrawals.is_unfinished(settings, proposal)
        foreign = foreign_files(settings)
    typer.echo("\n".join(_described(proposal, is_unfinished=is_unfinished)))
    list_foreign_files(foreign)
    if not (yes or confirm("Publish it again?" if undo else "Withdraw it?")):
        raise UsageError("Not confirmed. Nothing was changed.")
    try:
        with settings_for(home, "withdraw") as settings, tracker() as track:
            user = getpass.getuser()
            withdrawals.carry_out(settings, proposal, reason, user, restates=restates, track=track)
    except UsageError:
        raise
    except Exception:
        _list_addresses(proposal)  # Some files may have changed before the error.
        raise
    typer.echo(_outcome(proposal))
    if page and not undo and settings.totals.enabled:
        typer.echo("Take it out of the site's list of pages too. Otherwise its absence names it.")
    _list_addresses(proposal)


def _check_options(
    day: date | None,
    page: str | None,
    project: str | None,
    country: str | None,
    *,
    undo: bool,
    in_advance: bool,
) -> None:
    subjects = [subject for subject in (day, page, country) if subject is not None]
    if len(subjects) != 1 or (page is None and project):
        raise UsageError("Give either --day, or --country, or --page with an optional --project.")
    if in_advance and (page is None or undo):
        raise UsageError("--in-advance is only for withdrawing a page.")


def _described(proposal: "Proposal", *, is_unfinished: bool) -> list[str]:
    subject = f"the counts of {proposal.day or proposal.country}"
    if page := proposal.page:
        subject = f"the page {page.title} in {page.project or 'every project'}"
    if proposal.is_undo:
        lines = [f"This publishes {subject} again."]
    else:
        lines = [f"This withdraws {subject}, from the published files and from all later ones."]
    if page and page.other_titles:
        lines.append("Its titles:")
        lines += [f"  {project} {title}" for project, title in page.other_titles]
    if proposal.earlier and not proposal.is_undo:
        if not (proposal.files or is_unfinished):
            return [*lines, "It was withdrawn before, and no published file has it now."]
        lines.append("It was withdrawn before. Whatever is left of it is removed now.")
    return lines + _described_files(proposal, is_unfinished=is_unfinished)


def _described_files(proposal: "Proposal", *, is_unfinished: bool) -> list[str]:
    if not proposal.files:
        if is_unfinished:
            return ["The indexes, the lookup or the dashboard may still show it."]
        return ["No published file has it now. If you expected one, check what you typed."]
    lines = ["These files change, each with its JSON and any Parquet file:"]
    for name, rows in list(proposal.files.items())[:_MOST_FILES_SHOWN]:
        lines.append(f"  {name}.tsv" + (f" (rows: {rows})" if rows else ""))
    if len(proposal.files) > _MOST_FILES_SHOWN:
        lines.append(f"  and {len(proposal.files) - _MOST_FILES_SHOWN} more")
    return lines


def _outcome(proposal: "Proposal") -> str:
    if others := proposal.stays_withdrawn_as:
        names = "; ".join(f"{page.title} in {page.project or 'every project'}" for page in others)
        return f"That withdrawal is undone, but the page is still withdrawn as {names}."
    if proposal.is_undo:
        return "The withdrawal is undone."
    if proposal.page and not proposal.files:
        return "No published file had a row of it. It is withdrawn from all later files."
    return "It is withdrawn."


def _list_addresses(proposal: "Proposal") -> None:
    typer.echo("Purge these addresses from any CDN in front of the download area:")
    for address in proposal.addresses_to_purge():
        typer.echo(f"  {address}")
