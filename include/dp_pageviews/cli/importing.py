"""The command that opens another publisher's files."""

from collections import defaultdict
from datetime import date
from typing import Annotated

import typer

from dp_pageviews.cli.console import progress_bar
from dp_pageviews.cli.options import First, Home, Last, settings_for
from dp_pageviews.dataset.origin import WIKIMEDIA, Credit
from dp_pageviews.errors import PipelineError, UsageError
from dp_pageviews.policy.eras import days_between, era_of, name_days
from dp_pageviews.settings import Settings, locate

app = typer.Typer()
_NAMES_OF_WIKIMEDIA = ("wikimedia", WIKIMEDIA.publisher.casefold())


@app.command("import")
def import_(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE]...", help="TSV files with their days in their names, or their folders."
        ),
    ] = None,
    home: Home = None,
    first: First = None,
    last: Last = None,
    url: Annotated[
        str | None,
        typer.Option(help="Where the datasets' folders are. By default, Wikimedia's address."),
    ] = None,
    contact: Annotated[
        str | None, typer.Option(help="Your email address or web page, for the User-Agent.")
    ] = None,
    publisher: Annotated[
        str | None,
        typer.Option(
            help="Who made the files: wikimedia, or a name. Wikimedia's own address needs none."
        ),
    ] = None,
    licence: Annotated[
        str | None, typer.Option(help="The licence of a publisher other than Wikimedia.")
    ] = None,
) -> None:
    """Add published files, such as Wikimedia's, to the download area. Needs no Spark."""
    from dp_pageviews.steps import imports

    days = _chosen_days(files, first, last, url)
    credit = _credit(publisher, licence)
    outcomes: dict[str, list[date]] = defaultdict(list)
    failures: list[tuple[date, PipelineError]] = []
    with settings_for(home, "import") as settings, progress_bar() as progress:
        if files:
            found = imports.find_files([locate(settings, file) for file in files])
            results = imports.import_files(settings, found, credit)
            total = len(found)
        else:
            results = imports.import_range(settings, days, url, credit, contact)
            total = len(days)
        for day, outcome in progress.track(results, total, description="Importing"):
            if isinstance(outcome, PipelineError):
                failures.append((day, outcome))
            else:
                outcomes[outcome].append(day)
        guarantees = imports.stated_guarantees(settings, outcomes["imported"])
    _summarise(settings, outcomes, guarantees, credit)
    for day, error in failures:
        typer.echo(f"Failed {day}: {error}", err=True)
    if failures and not files:
        typer.echo("Run the same command again to go on with the days that are left.", err=True)
    raise typer.Exit(max((error.exit_code for _, error in failures), default=0))


def _chosen_days(
    files: list[str] | None, first: date | None, last: date | None, url: str | None
) -> list[date]:
    if files and not (first or last or url):
        return []
    if files or not (first and last):
        raise UsageError("Give either files, or --from and --to with an optional --url.")
    if first > last:
        raise UsageError("--from must not be after --to.")
    return list(days_between(first, last))


def _credit(publisher: str | None, licence: str | None) -> Credit | None:
    if publisher is None and licence is None:
        return None
    publisher = (publisher or "").strip()
    licence = (licence or "").strip()
    if publisher.casefold() in _NAMES_OF_WIKIMEDIA:
        if licence.casefold() not in ("", "cc0", WIKIMEDIA.licence.casefold()):
            raise UsageError(f"Wikimedia's licence is {WIKIMEDIA.licence}. Leave out --licence.")
        return WIKIMEDIA
    if not (publisher and licence):
        raise UsageError("Give both --publisher and --licence, or only `--publisher wikimedia`.")
    return Credit(publisher=publisher, licence=licence)


def _summarise(
    settings: Settings,
    outcomes: dict[str, list[date]],
    guarantees: dict[str, list[date]],
    credit: Credit | None,
) -> None:
    sentences = {
        "imported": "Imported: {}.",
        "already published": "Already published: {}.",
        "withdrawn": "Skipped, since they are withdrawn: {}.",
        "absent": "Skipped, since no such file exists on the server: {}.",
    }
    for outcome, sentence in sentences.items():
        if days := outcomes.get(outcome):
            typer.echo(sentence.format(name_days(set(days))))
    imported = outcomes.get("imported", [])
    for guarantee, stating in guarantees.items():
        typer.echo(f"Stated for {name_days(stating)}, and not checked: {guarantee}.")
    if imported and credit and credit != WIKIMEDIA:
        typer.echo(
            "Unless a file has its own JSON, that comes from [eras] in this home's settings. If "
            "the publisher spent more, correct those settings and import the files again."
        )
    for dataset in sorted({era_of(day).dataset for day in imported}):
        typer.echo(f"Their index is {settings.public_root / dataset / 'index.html'}")
