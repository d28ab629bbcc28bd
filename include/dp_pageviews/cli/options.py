"""Options that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from dp_pageviews.cli.console import libraries_silenced
from dp_pageviews.errors import UsageError
from dp_pageviews.policy.eras import days_between, today
from dp_pageviews.settings import FILE_NAME, HOME_VARIABLE, Engine, Settings, load_settings
from dp_pageviews.storage import files
from dp_pageviews.storage.failures import safe_errors

_MOST_YEARS_AHEAD = 10


def day_option(name: str, text: str) -> Any:
    return typer.Option(name, help=text, parser=_parse_day, metavar="YYYY-MM-DD")


def _parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2023-04-02.") from None
    if day.year > today().year + _MOST_YEARS_AHEAD:
        raise typer.BadParameter(
            f"{day} is over {_MOST_YEARS_AHEAD} years from now. Check the year."
        )
    return day


Home = Annotated[
    str | None, typer.Option(help="The data folder, or its URL.", envvar=HOME_VARIABLE)
]
Day = Annotated[date, day_option("--day", "The UTC day.")]
First = Annotated[date | None, day_option("--from", "The first day of a range.")]
Last = Annotated[date | None, day_option("--to", "The last day of a range, included.")]
EngineOption = Annotated[Engine | None, typer.Option(help="Overrides the engine setting.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Yes = Annotated[bool, typer.Option("--yes", help="Confirm without being asked.")]
FromHourly = Annotated[
    bool,
    typer.Option(
        "--from-hourly",
        help="If the day's views have expired, use the hourly table and historical mechanism.",
    ),
]


def days_from(day: date | None, first: date | None, last: date | None) -> list[date]:
    """Returns the days that --day, or --from and --to, name."""
    if day and not (first or last):
        return [day]
    if day or not (first and last) or first > last:
        raise UsageError("Give either --day, or --from and a --to that is not before it.")
    return list(days_between(first, last))


@contextmanager
def settings_for(home: Path | str | None, command: str) -> Iterator[Settings]:
    if not home and files.exists(Path(FILE_NAME).absolute()):
        home = "."
    settings = load_settings(home)
    with libraries_silenced(settings), safe_errors(settings, command):
        yield settings
