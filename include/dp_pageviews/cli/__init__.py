"""The command line. It parses, calls a step and prints; it holds no logic."""

import io
import logging
import sys

import typer

from dp_pageviews.cli import data, inspection, releasing
from dp_pageviews.errors import PipelineError

app = typer.Typer(
    help="Publish daily pageview counts by page and country under differential privacy.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for group in (releasing, inspection, data):
    app.add_typer(group.app)


class _CurrentStderr(logging.Handler):
    """Looks up stderr for each line, so that a progress bar can keep its place."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every terminal has a ρ.
    log = logging.getLogger("dp_pageviews")
    log.handlers, log.propagate = [_CurrentStderr()], False
    log.setLevel(logging.INFO)
    try:
        app(prog_name="dp-pageviews")
    except PipelineError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
