"""The command that the provider's own hook builds for each cluster manager. None is started."""

import json
import stat
import sys

import pytest
from airflow.sdk._shared.secrets_masker import redact
from airflow.sdk.exceptions import AirflowException, AirflowFailException

from dp_pageviews.orchestration.operators import AggregateOperator, StepOperator
from tests.support.homes import DAY, home_with
from tests.support.s3 import SECRET

RECORDER = """#!{python}
import json, os, sys, time
json.dump([sys.argv, dict(os.environ)], open({record!r}, "w"))
print("a library says 79,193")
print("INFO Client: Submitted application application_1717_0042 with 79,193 rows")
print("dp-pageviews: our own line")
print("    exit code: 0", flush=True)
time.sleep({seconds})
"""


@pytest.fixture
def submit(tmp_path, monkeypatch):
    """Runs the task against a spark-submit that only records how it was called."""
    from airflow.providers.apache.spark.hooks import spark_submit

    def run(make_home, host, toml="", seconds=0, **extra):
        (folder := tmp_path / "bin").mkdir(exist_ok=True)
        record, python = tmp_path / "record", folder / "python"
        python.write_text(f'#!/bin/sh\nexec {sys.executable} "$@"')
        (folder / "spark-submit").write_text(
            RECORDER.format(python=sys.executable, record=str(record), seconds=seconds)
        )
        for file in folder.iterdir():
            file.chmod(stat.S_IRWXU)
        settings = make_home(f"airflow.job_python = '{python}'\n{toml}")
        monkeypatch.setenv("DP_PAGEVIEWS_HOME", str(settings.home))
        connection = {"conn_type": "spark", "host": host, "extra": extra}
        monkeypatch.setenv("AIRFLOW_CONN_SPARK_DEFAULT", json.dumps(connection))
        monkeypatch.setattr(spark_submit, "kube_client", extra.get("provider"), raising=False)
        task = AggregateOperator(task_id="aggregate", day=str(DAY))
        task.execute({})
        arguments, environment = json.loads(record.read_text())
        return " ".join(arguments), environment, task

    return run


@pytest.mark.parametrize("mode", ["client", "cluster"])
@pytest.mark.parametrize("host", ["yarn", "k8s://https://127.0.0.1:1"])
def test_credentials_travel_in_the_environment_alone(submit, bucket, host, mode):
    command, environment, task = submit(
        lambda toml: bucket.home(
            toml=toml, spark='conf."spark.pyspark.python" = "./job/bin/python"'
        ),
        host,
        provider=True,
        **{"deploy-mode": mode},
    )
    assert SECRET not in command and SECRET in environment["DP_PAGEVIEWS_STORAGE_OPTIONS"]
    assert environment["PYSPARK_DRIVER_PYTHON"].endswith("/bin/python")
    assert (
        "spark.pyspark.python=./job/bin/python" in command
        and f"--home {bucket.root}/home" in command
    )
    on_cluster = mode == "cluster"
    assert ("spark.pyspark.driver.python=./job/" in command) == on_cluster != ("log4j2" in command)
    assert (" local:///" in command) == (on_cluster and host != "yarn")
    if on_cluster and host == "yarn":
        assert task._hook._yarn_application_id == "application_1717_0042"
        task.on_kill()  # It must need no address of YARN's REST API.


@pytest.mark.parametrize(
    ("host", "extra", "message"),
    [
        ("yarn", {"deploy-mode": "cluster"}, "make the home, paths.private and paths.public URLs"),
        ("k8s://https://127.0.0.1:1", {}, "cncf-kubernetes"),
    ],
)
def test_what_cannot_work_is_refused_at_once(submit, tmp_path, host, extra, message):
    with pytest.raises(AirflowFailException, match=message):
        submit(lambda toml: home_with(tmp_path / "home", toml), host, **extra)


def test_a_job_that_hangs_is_stopped_and_what_spark_said_stays_private(submit, tmp_path):
    toml = "airflow.time_limit_minutes = { aggregate = 0.02, validate = 0.001 }"
    with pytest.raises(
        AirflowException, match=r"after 0.02 minutes .airflow.time_limit_minutes.aggregate"
    ):
        submit(lambda toml: home_with(tmp_path / "home", toml), "local[1]", toml, seconds=600)
    (kept,) = (tmp_path / "home/private/logs").glob("*spark-submit.log")
    assert "a library says" in kept.read_text() and "our own line" not in kept.read_text()
    with pytest.raises(AirflowException, match="validate was stopped"):
        StepOperator(task_id="validate", day=str(DAY)).execute({})


def test_a_hadoop_credential_in_the_conf_is_masked_in_the_log(submit, tmp_path):
    conf = 'conf."spark.hadoop.fs.azure.account.key.lake" = "dummy-account-key"'
    command, _, _ = submit(lambda toml: home_with(tmp_path / "home", toml, conf), "local")
    assert "dummy-account-key" in command and "dummy-account-key" not in redact(command)
