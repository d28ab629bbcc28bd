"""The command line. It parses, calls a step and prints; it holds no logic."""

import gc
import io
import logging
import sys
from typing import Annotated

import typer

from dp_pageviews import __version__
from dp_pageviews.cli import (
    data,
    importing,
    inspection,
    previewing,
    releasing,
    reviewing,
    site,
    withdrawing,
)
from dp_pageviews.cli.console import ConsoleHandler, say
from dp_pageviews.errors import ERROR_PREFIX, PipelineError

app = typer.Typer(
    help="Publish daily pageview counts by page and country under differential privacy.",
    no_args_is_help=True,
    context_settings={"max_content_width": 120},
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # The other help shows a flag as if it took a value.
)
for group in (site, previewing, releasing, withdrawing, importing, inspection, reviewing, data):
    app.add_typer(group.app)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"dp-pageviews {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Declares the option that needs no command."""


def main() -> None:
    gc.set_threshold(200_000)  # Importing Tumult would spend a third of its time collecting.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every terminal has a ρ.
    log = logging.getLogger("dp_pageviews")
    log.handlers = [ConsoleHandler()]
    log.propagate = False
    log.setLevel(logging.INFO)
    try:
        app(prog_name="dp-pageviews")
    except PipelineError as error:
        say(f"{ERROR_PREFIX}{error}")
        sys.exit(error.exit_code)
