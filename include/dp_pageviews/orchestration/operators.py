"""The heavy steps, each run out of process."""

import re
from datetime import date
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import BaseOperator, Connection, Context
from airflow.sdk.exceptions import AirflowException, AirflowNotFoundException, AirflowSkipException
from airflow.sdk.log import mask_secret

from dp_pageviews.errors import UsageError
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.orchestration.home import home_settings, job_environment
from dp_pageviews.orchestration.jobs import Job, as_task_failure
from dp_pageviews.orchestration.submit_log import only_our_lines
from dp_pageviews.settings import Settings
from dp_pageviews.spark.launch import WORKERS_PYTHON, launch_conf
from dp_pageviews.steps import due_periods, is_drawn
from dp_pageviews.storage.locations import is_reachable_from_other_machines

_HOLDS_A_SECRET = re.compile(r"(?i)^spark\.hadoop\..*(\bkey\b|token$|sas\b)")


def _job_for(step: str, text: str, home: str | None) -> Job:
    settings = home_settings(home)
    day = date.fromisoformat(text)
    Activity(settings).clear_failure(day)  # So that a note found afterwards is this attempt's.
    return Job(settings, step, day=day)


class StepOperator(BaseOperator):
    """Runs a step: by default the one that has this task's name, without its group's."""

    template_fields = ("day",)

    def __init__(
        self, *, day: Any, step: str | None = None, home: str | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.home = home
        self.day = day
        self.step = step or self.task_id.rpartition(".")[2]
        self._job: Job | None = None

    def execute(self, context: Context) -> None:
        with as_task_failure():
            self._job = _job_for(self.step, self.day, self.home)
            self._job.run(lambda line: self.log.info("%s", line))
        for asset in self.outlets:
            context["outlet_events"][asset].extra = {"day": self.day}

    def on_kill(self) -> None:
        if self._job:
            self._job.stop()


class SparkJobOperator(SparkSubmitOperator):
    """Hands a job to spark-submit, through the connection that the settings name."""

    def __init__(self, *, home: str | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.home = home

    def on_kill(self) -> None:
        """Provider 6 would stop a YARN application through a REST API that may not be set up."""
        if self._hook:
            self._hook.on_kill()

    def submit(self, job: Job, context: Context) -> None:
        self.configure(job)
        try:
            self._hook = self._get_hook()
        except RuntimeError:
            raise UsageError(
                "A k8s:// master needs apache-airflow-providers-cncf-kubernetes in Airflow."
            ) from None
        # As `env_vars` they would become Spark conf on YARN and Kubernetes, and miss spark-submit.
        self._hook._env = job_environment(job.settings)
        with job.limited(self.on_kill):
            try:
                with only_our_lines(self._hook, job):
                    super().execute(context)
            except AirflowException as error:
                codes = re.findall(r"code is: (-?[1-9]\d*)", str(error))
                raise job.failure(int(codes[-1]) if codes else 1) from None

    def configure(self, job: Job) -> None:
        settings = job.settings
        python = job.settings.airflow.job_python
        self._conn_id = settings.airflow.spark_connection
        # Provider 6 would reconnect to the job on a retry. A new job is as safe, and is simpler.
        self.durable = False
        try:  # Without one, the provider would submit to YARN.
            connection = Connection.get(self._conn_id)
        except AirflowNotFoundException:
            raise UsageError(
                f"Create the Airflow connection {self._conn_id}, of type spark, with the master as "
                "its host (local[*] for this machine)."
            ) from None
        extra = connection.extra_dejson
        master = f"{connection.conn_type}:{connection.host}"
        beside_python = Path(python).with_name("spark-submit")
        if "spark-binary" not in extra and beside_python.is_file():
            self._spark_binary = str(beside_python)
        self.name = f"dp-pageviews {job.day or job.step}"
        self.application = job.application()
        self.application_args = job.arguments
        on_cluster = extra.get("deploy-mode") == "cluster"
        self.conf = {WORKERS_PYTHON: python, **launch_conf(settings, on_cluster=on_cluster)}
        driver_python = self.conf[WORKERS_PYTHON] if on_cluster else python
        self.conf = {"spark.pyspark.driver.python": driver_python, **self.conf}
        for key, value in self.conf.items():  # The provider logs its command line.
            if _HOLDS_A_SECRET.search(key):
                mask_secret(value)
        if on_cluster:
            _refuse_what_a_driver_elsewhere_lacks(settings, master)
            in_image = f"local://{self.application}" if "k8s" in master else self.application
            self.application = settings.airflow.cluster_application or in_image


class AggregateOperator(SparkJobOperator):
    """Submits the aggregation. A day that has been drawn starts no Spark."""

    template_fields = (*SparkSubmitOperator.template_fields, "day")
    step = "aggregate"

    def __init__(self, *, day: Any, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.day = day

    def execute(self, context: Context) -> None:
        with as_task_failure():
            job = _job_for(self.step, self.day, self.home)
            if is_drawn(job.settings, date.fromisoformat(self.day)):
                job.run(lambda line: self.log.info("%s", line))
            else:
                self.submit(job, context)


class RollupOperator(SparkJobOperator):
    """Submits the roll-ups that are due, and skips if none is."""

    step = "rollup"

    def execute(self, context: Context) -> None:
        with as_task_failure():
            settings = home_settings(self.home)
            if not due_periods(settings):
                raise AirflowSkipException("No roll-up is due.")
            self.submit(Job(settings, self.step), context)


def _refuse_what_a_driver_elsewhere_lacks(settings: Settings, master: str) -> None:
    places = (settings.home, settings.paths.private, settings.public_root)
    if not all(map(is_reachable_from_other_machines, places)):
        raise UsageError(
            "Use deploy-mode client, or make the home, paths.private and paths.public URLs: a "
            "driver on the cluster cannot reach this machine's folders."
        )
    if not re.search("yarn|k8s", master):
        raise UsageError("Use deploy-mode client: only YARN and Kubernetes run a Python driver.")
