"""A standalone Spark cluster on loopback, started from the pyspark package."""

import json
import os
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.servers import free_port, is_listening, wait_until
from tools.local_airflow import background


@dataclass
class Cluster:
    port: int
    workers: list
    events: Path

    @property
    def conf(self):
        """All that a home's settings need to add to [spark]."""
        conf = {
            "spark.executor.memory": "1g",
            "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
            "spark.driver.host": "127.0.0.1",
            "spark.sql.shuffle.partitions": 12,
            "spark.scheduler.minRegisteredResourcesRatio": 1,
            "spark.cores.max": 2,
            "spark.eventLog.enabled": "true",
            "spark.eventLog.compress": "false",
            "spark.eventLog.rolling.enabled": "false",
            "spark.eventLog.dir": self.events,
        }
        return "".join(f'conf."{key}" = "{value}"\n' for key, value in conf.items())

    def logged(self, kind):
        lines = (
            line for file in self.events.glob("app-*") for line in file.read_text().splitlines()
        )
        return [event for event in map(json.loads, lines) if event["Event"] == kind]


@contextmanager
def spark_cluster(folder):
    (folder / "events").mkdir(parents=True)
    python, port = Path(sys.executable), free_port()
    environment = {
        **os.environ,
        "PYSPARK_PYTHON": str(python),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_DIRS": str(folder),
        "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
    }
    with ExitStack() as stack:

        def start(name, role, *options):
            command = [
                python.with_name("spark-class"),
                f"org.apache.spark.deploy.{role}",
                "--host",
                "127.0.0.1",
                "--webui-port",
                free_port(),
                *options,
            ]
            return stack.enter_context(
                background([*map(str, command)], folder / f"{name}.log", environment)
            )

        start("master", "master.Master", "--port", port)
        wait_until(lambda: is_listening(port), "the Spark master")
        options = ("--cores", 1, "--memory", "1g", f"spark://127.0.0.1:{port}")
        workers = [
            start(name, "worker.Worker", "--work-dir", folder / name, *options) for name in "ab"
        ]
        wait_until(
            lambda: (folder / "master.log").read_text().count("Registering worker") == 2,
            "the workers",
        )
        yield Cluster(port, workers, folder / "events")
