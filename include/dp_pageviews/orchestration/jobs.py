"""A step as a command, run in the interpreter that `airflow.job_python` names."""

import os
import subprocess
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from typing import Any

from airflow.sdk.exceptions import AirflowException, AirflowFailException

from dp_pageviews.errors import ERROR_PREFIX, InputError, PipelineError, UsageError, ValidationError
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.orchestration.home import job_environment
from dp_pageviews.settings import Settings
from dp_pageviews.storage.locations import full_text

_NOT_RETRIED = {error.exit_code: error for error in (UsageError, InputError, ValidationError)}
_LOCATE = "import dp_pageviews; print(dp_pageviews.__path__[0])"


@contextmanager
def as_task_failure() -> Iterator[None]:
    """A temporary fault is retried. Bad settings, invalid input and failed validation are not."""
    try:
        yield
    except PipelineError as error:
        failure = AirflowFailException if error.exit_code in _NOT_RETRIED else AirflowException
        raise failure(str(error)) from None


class Job:
    def __init__(
        self,
        settings: Settings,
        step: str,
        *options: str,
        day: date | None = None,
        batch: Sequence[str] = (),
    ) -> None:
        """With `batch`, the step is run for each of those days."""
        self.settings = settings
        self.step = step
        self.day = day
        home = str(settings.home)
        if home != full_text(settings.home):
            raise UsageError("Take the password out of the home's URL, and name a connection.")
        command = ["batch", "--step", step, "--days", ",".join(batch)] if batch else [step]
        self.arguments = [*command, "--home", home, *(["--day", str(day)] if day else []), *options]
        self._number_of_days = len(batch) or 1
        self.last_line = ""
        # For a job that ends before it can say why: what Spark printed, and where that is kept.
        self.cause: PipelineError | None = None
        self.log = "private/logs/"
        self._process: subprocess.Popen[str] | None = None

    def run(self, on_line: Callable[[str], Any]) -> None:
        with self._start("-m", "dp_pageviews", *self.arguments) as process, self.limited(self.stop):
            for line in process.stdout or ():
                self.last_line = line.rstrip()
                on_line(self.last_line)
            if process.wait():
                raise self.failure(process.returncode)

    def stop(self) -> None:
        if self._process:
            self._process.kill()

    @contextmanager
    def limited(self, stop: Callable[[], None]) -> Iterator[None]:
        """Airflow's own limit is fixed when the DAG is parsed, and this one is a setting."""
        minutes = self.settings.airflow.time_limit_minutes[self.step] * self._number_of_days
        is_over = threading.Event()

        def give_up() -> None:
            is_over.set()
            stop()

        (timer := threading.Timer(60 * minutes, give_up)).start()
        try:
            yield
        except (PipelineError, AirflowException):
            if not is_over.is_set():
                raise
            raise PipelineError(
                f"{self.step} was stopped after {minutes:g} minutes "
                f"(airflow.time_limit_minutes.{self.step})."
            ) from None
        finally:
            timer.cancel()

    def application(self) -> str:
        """The job environment's own copy of the package, not Airflow's."""
        process = self._start("-c", _LOCATE)
        folder = process.communicate()[0].strip()
        if process.returncode:
            raise UsageError("airflow.job_python: that environment has no dp-pageviews.")
        return f"{folder.splitlines()[-1]}/__main__.py"

    def failure(self, exit_code: int) -> PipelineError:
        """Returns the job's error from its last line or, on a cluster, from its note."""
        cause = f" {self.cause}" if self.cause else ""
        message = f"{self.step} ended with exit code {exit_code}.{cause} See {self.log}."
        if self.last_line.startswith(ERROR_PREFIX):
            message = self.last_line.removeprefix(ERROR_PREFIX)
        elif self.day:
            with suppress(PipelineError):
                if (noted := Activity(self.settings).failure(self.day)) and noted.exit_code:
                    message = noted.message
                    exit_code = noted.exit_code
        return _NOT_RETRIED.get(exit_code, PipelineError)(message)

    def _start(self, *arguments: str) -> subprocess.Popen[str]:
        python = self.settings.airflow.job_python
        try:
            self._process = subprocess.Popen(
                [python, *arguments],
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                errors="replace",
                env={**os.environ, **job_environment(self.settings)},
            )
        except (FileNotFoundError, PermissionError):
            raise UsageError(f"airflow.job_python: cannot run {python}.") from None
        return self._process
