"""The console, which in Airflow is a task's log. Only our own words reach it."""

import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from datetime import date
from typing import TextIO, TypeVar

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from dp_pageviews.errors import PipelineError
from dp_pageviews.settings import Settings
from dp_pageviews.spark.launch import LOG_PREFIX
from dp_pageviews.storage.private import append_to_log

T = TypeVar("T")

_ours: list[TextIO] = []
_bars: list[Progress] = []


def say(text: str) -> None:
    """A line of progress, a warning or an error."""
    if "PYSPARK_GATEWAY_PORT" in os.environ:  # spark-submit mixes Spark's output with ours.
        text = LOG_PREFIX + text
    if _bars and _bars[0].live.is_started and not _bars[0].console.quiet:
        # Printing through the bar lets the bar keep its place.
        _bars[0].console.print(text, markup=False, highlight=False, soft_wrap=True)
    else:
        print(text, file=_stream(), flush=True)


class ConsoleHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


@contextmanager
def libraries_silenced(settings: Settings) -> Iterator[None]:
    """All else that this process and its children print, warn or log goes to private/logs/."""
    with tempfile.TemporaryFile("a+", 1, "utf-8", errors="backslashreplace") as kept:
        try:
            with ExitStack() as stack:
                stack.enter_context(_diverted(sys.stdout, 1, kept))
                _ours.append(stack.enter_context(_diverted(sys.stderr, 2, kept)))
                stack.callback(_ours.pop)
                stack.enter_context(redirect_stdout(kept))
                stack.enter_context(redirect_stderr(kept))
                yield
        finally:
            with suppress(OSError, PipelineError):  # The disk may be full, or the store away.
                kept.seek(0)
                if text := kept.read():
                    append_to_log(settings, "libraries", text)


def progress_bar(*, is_shown: bool = True) -> Progress:
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    output = Console(file=_stream(), quiet=not is_shown)
    _bars[:] = [Progress(*columns, console=output, redirect_stdout=False, redirect_stderr=False)]
    return _bars[0]


@contextmanager
def tracker() -> Iterator[Callable[[Sequence[T], str], Iterable[T]]]:
    """Gives a function that goes through items, and shows the progress under a description."""
    with progress_bar() as progress:
        yield lambda items, description: progress.track(items, description=description)


def failures_among(
    results: Iterable[tuple[date, PipelineError | None]], total: int, description: str
) -> dict[date, PipelineError]:
    """Goes through the results. It prints a line for each day, and a bar on a terminal."""
    failures = {}
    with progress_bar(is_shown=total > 0 and _stream().isatty()) as progress:
        tracked = progress.track(results, total, description=description)
        for number, (day, error) in enumerate(tracked, start=1):
            say(f"[{number}/{total}] {day}: {f'failed. {error}' if error else 'done'}")
            if error:
                failures[day] = error
    return failures


def confirm(question: str) -> bool:
    """Asks the question, and returns False if there is nobody to ask."""
    try:
        return typer.confirm(question)
    except typer.Abort:
        return False


def console() -> Console:
    """Prints text as it is, since titles may look like markup. A pipe gets unwrapped lines."""
    width = None if Console().is_terminal else 200
    return Console(markup=False, highlight=False, emoji=False, width=width)


def _stream() -> TextIO:
    return _ours[0] if _ours else sys.stderr


@contextmanager
def _diverted(stream: TextIO, descriptor: int, target: TextIO) -> Iterator[TextIO]:
    """Point a descriptor at `target`, and give a stream to where `stream` led before."""
    stream.flush()
    with os.fdopen(os.dup(descriptor), "w", errors="backslashreplace") as before:
        os.dup2(target.fileno(), descriptor)
        try:
            yield before if stream in (sys.__stdout__, sys.__stderr__) else stream
        finally:
            with suppress(OSError):
                stream.flush()
            os.dup2(before.fileno(), descriptor)


def list_foreign_files(names: list[str]) -> None:
    if names:
        typer.echo("The download area has files that we did not write. No withdrawal reaches them:")
    for name in names:
        typer.echo(f"  {name}")
