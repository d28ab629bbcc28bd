"""The heavy steps, each run out of process in the interpreter that `airflow.job_python` names."""

import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import BaseOperator, Connection, Context
from airflow.sdk.exceptions import AirflowException, AirflowFailException, AirflowNotFoundException

from dp_pageviews.errors import InputError, PipelineError, UsageError, ValidationError
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.orchestration.submit_log import only_our_lines
from dp_pageviews.settings import Settings, load_settings
from dp_pageviews.spark.launch import launch_conf
from dp_pageviews.steps import is_drawn

_LASTING = {error.exit_code: error for error in (UsageError, InputError, ValidationError)}
_LOCATE = "import dp_pageviews; print(dp_pageviews.__path__[0])"


@contextmanager
def as_task_failure() -> Iterator[None]:
    """A fault that may pass is retried. Bad settings, unfit input and failed validation are not."""
    try:
        yield
    except PipelineError as error:
        failure = AirflowFailException if error.exit_code in _LASTING else AirflowException
        raise failure(str(error)) from None


class _Job:
    """One step of one day, as a command."""

    def __init__(self, step: str, day: str) -> None:
        self.settings: Settings = load_settings()
        self.day = date.fromisoformat(day)
        self.arguments = [step, "--home", str(self.settings.home), "--day", day]
        self._started = datetime.now(UTC)

    def start(self, *arguments: str) -> subprocess.Popen[str]:
        python = self.settings.airflow.job_python
        try:
            return subprocess.Popen(
                [python, *arguments],
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                errors="replace",
            )
        except (FileNotFoundError, PermissionError):
            raise UsageError(f"airflow.job_python: cannot run {python}.") from None

    def run(self, log: Any) -> None:
        with self.start("-m", "dp_pageviews", *self.arguments) as process:
            for line in process.stdout or ():
                log.info("%s", line.rstrip())
        if process.returncode:
            raise self.failure(process.returncode)

    def application(self) -> str:
        """The job environment's own copy of the package, not Airflow's."""
        process = self.start("-c", _LOCATE)
        folder = process.communicate()[0].strip()
        if process.returncode:
            raise UsageError("airflow.job_python: that environment has no dp-pageviews.")
        return f"{folder.splitlines()[-1]}/__main__.py"

    def failure(self, exit_code: int) -> PipelineError:
        noted = Activity(self.settings).failure(self.day)
        message = f"{self.arguments[0]} ended with exit code {exit_code}. See private/logs/."
        if noted and noted.at >= self._started:
            message = noted.message
        return _LASTING.get(exit_code, PipelineError)(message)


class StepOperator(BaseOperator):
    """Runs the step that has this task's name."""

    template_fields = ("day",)

    def __init__(self, *, day: Any, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.day = day

    def execute(self, context: Context) -> None:
        with as_task_failure():
            _Job(self.task_id, self.day).run(self.log)
        for asset in self.outlets:
            context["outlet_events"][asset].extra = {"day": self.day}


class AggregateOperator(SparkSubmitOperator):
    """Submits the aggregation. A day that has been drawn starts no Spark."""

    template_fields = (*SparkSubmitOperator.template_fields, "day")

    def __init__(self, *, day: Any, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.day = day

    def execute(self, context: Context) -> None:
        with as_task_failure():
            job = _Job("aggregate", self.day)
            if is_drawn(job.settings, job.day):
                job.run(self.log)
                return
            self._configure(job)
            try:
                self._hook = self._get_hook()
                with only_our_lines(self._hook, job.settings):
                    super().execute(context)
            except AirflowException as error:
                code = re.search(r"Error code is: (-?\d+)", str(error))
                raise job.failure(int(code[1]) if code else 1) from None

    def _configure(self, job: _Job) -> None:
        settings, python = job.settings, job.settings.airflow.job_python
        self._conn_id = settings.airflow.spark_connection
        try:  # Without one, the provider would submit to YARN.
            extra = Connection.get(self._conn_id).extra_dejson
        except AirflowNotFoundException:
            raise UsageError(
                f"Create the Airflow connection {self._conn_id}, of type spark, with the master as "
                "its host (local[*] for this machine)."
            ) from None
        if extra.get("deploy-mode") == "cluster":
            raise UsageError("Use deploy-mode client: the driver must reach the private folder.")
        beside_python = Path(python).with_name("spark-submit")
        if "spark-binary" not in extra and beside_python.is_file():
            self._spark_binary = str(beside_python)
        self.name = f"dp-pageviews {job.day}"
        self.application, self.application_args = job.application(), job.arguments
        self.conf = {"spark.pyspark.driver.python": python, **launch_conf(settings)}
        self.env_vars = {"PYSPARK_PYTHON": python, "PYSPARK_DRIVER_PYTHON": python}
