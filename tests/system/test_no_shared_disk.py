"""Whole installations whose processes share nothing but a bucket."""

import json
import os
import signal
import sys
from pathlib import Path

import httpx
import pandas as pd
import pytest

from dp_pageviews.dataset.folder import published_tsv
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.eras import CURRENT, yesterday
from dp_pageviews.quality.truth import Truth
from dp_pageviews.storage import files
from tests.support.airflow import Api
from tests.support.cluster import spark_cluster
from tests.support.database import INITDB, postgresql
from tests.support.homes import DAY, command, run_process
from tests.support.inputs import dump_lines, small_cells, write_day, write_dump
from tests.support.s3 import KEY, SECRET
from tests.support.servers import free_port, wait_until
from tools.local_airflow import LocalAirflow

pytestmark = pytest.mark.extended
PLANTED = "planted.private.project"


def upload_day(bucket, folder_home, day=DAY):
    """The planted project is in the views alone, so only the true counts hold its name."""
    cells = small_cells(views=2400)
    extra = pd.DataFrame([(PLANTED, 1, "US", 149)], columns=cells.columns)
    write_day(folder_home, day, pd.concat([cells, extra]))
    write_dump(folder_home, day, dump_lines(cells))
    bucket.sync(folder_home.home / "input", "home/input")


def holding(text, *folders):
    found = (file for folder in folders for file in folder.rglob("*") if file.is_file())
    return [file for file in found if text.encode() in file.read_bytes()]


def assert_one_draw(home, day=DAY):
    (draw,) = Ledger(home).draws(day)
    assert files.read(published_tsv(home, day)) == draw.counts()
    return draw


@pytest.mark.parametrize("engine", ["fast", "tumult"])
def test_a_kill_at_each_stage_ends_in_one_draw_and_leaves_nothing_readable(
    bucket, settings, tmp_path, engine
):
    upload_day(bucket, settings)
    uncompressed = "".join(
        f'conf."spark.{n}.compress" = false\n' for n in ("shuffle", "rdd", "broadcast")
    )
    home, machines = bucket.home(toml=f"engine = '{engine}'", spark=uncompressed), []

    def on_a_new_machine(*arguments):
        machines.append(machine := tmp_path / f"machine-{len(machines)}")
        machine.mkdir()
        environment = {**os.environ, "TMPDIR": str(machine), "HOME": str(machine)}
        return run_process(arguments, cwd=machine, env=environment)

    def killed_after(function):
        script = [sys.executable, Path(__file__).with_name("killed.py"), f"dp_pageviews.{function}"]
        result = on_a_new_machine(*script, "run", "--home", str(home.home), "--day", str(DAY))
        assert result.code == -signal.SIGKILL, result.output

    killed_after("aggregate.job.collect_truth")  # Counted, with noise, and not committed.
    assert Ledger(home).days() == [] and list(machines[0].rglob("shuffle_*.data"))
    assert not list(machines[0].rglob("*.parquet"))
    stages = [
        "storage.commit._packed",
        "storage.s3.S3Store._put:commit",
        "storage.s3.S3Store._put:counts.tsv",
    ]
    stages += [
        "quality.gate.run_suites",
        "guarantee.journal.Journal.add",
        "dataset.folder.DatasetFolder.write:.tsv",
    ]
    for stage in stages if engine == "fast" else ():
        killed_after(stage)
    assert on_a_new_machine(*command(home, "run", "--day", DAY)).code == 0
    assert PLANTED in set(Truth.load(assert_one_draw(home).truth).cells["project"])
    assert holding(PLANTED, *machines) == holding(SECRET, *machines) == []


def test_a_cluster_whose_workers_mount_nothing_and_have_no_credentials(
    bucket, settings, tmp_path, monkeypatch
):
    upload_day(bucket, settings)
    monkeypatch.delenv("DP_PAGEVIEWS_STORAGE_OPTIONS")
    with spark_cluster(tmp_path / "cluster") as cluster:
        home = bucket.home(spark=f"master = 'spark://127.0.0.1:{cluster.port}'\n{cluster.conf}")
        for arguments in (["doctor"], ["run", "--day", DAY]):
            result = run_process(command(home, *arguments), env=os.environ | bucket.environment)
            assert result.code == 0, result.output
        assert_one_draw(home)
        assert holding(SECRET, tmp_path / "cluster") == []

        too_large = cluster.conf.replace('"1g"', '"64g"')
        spark = (
            f"master = 'spark://127.0.0.1:{cluster.port}'\nexecutor_wait_minutes = 0.1\n{too_large}"
        )
        result = run_process(
            command(bucket.home(spark=spark), "doctor"), env=os.environ | bucket.environment
        )
        assert (
            result.code == 2
            and "no executor in 0.1 minutes" in result.output
            and "64g" in result.output
        )


class AirflowApart(LocalAirflow):
    def place_of(self, service):
        (folder := self.folder / service).mkdir()
        return self.environment | dict.fromkeys(
            ("AIRFLOW_HOME", "TMPDIR", "HOME"), str(folder)
        ), folder


@pytest.mark.skipif(not INITDB, reason="needs Debian's postgresql")
def test_the_dag_with_settings_and_all_three_stores_on_s3(
    bucket, settings, tmp_path_factory, monkeypatch
):
    day = yesterday()
    upload_day(bucket, settings, day)
    home = bucket.home(toml="airflow.poll_seconds = 1")
    marker = (
        home.paths.pageview_actor
        / f"year={day.year}/month={day.month}/day={day.day}/hour=23/_SUCCESS"
    )
    files.delete(marker)
    monkeypatch.delenv("DP_PAGEVIEWS_STORAGE_OPTIONS")
    connection = {
        "conn_type": "aws",
        "login": KEY,
        "password": SECRET,
        "extra": {"endpoint_url": bucket.endpoint},
    }
    with postgresql() as database:
        overrides = {**database, "DP_PAGEVIEWS_CONNECTION": "lake", "AIRFLOW__CORE__FERNET_KEY": ""}
        overrides["AIRFLOW__API__SECRET_KEY"] = "shared"
        airflow = AirflowApart(
            tmp_path_factory.mktemp("a"), str(home.home), free_port(), overrides=overrides
        )
        airflow.prepare()
        airflow.run("connections", "add", "lake", "--conn-json", json.dumps(connection))
        with airflow.running():
            api = Api(airflow)
            api.unpause(CURRENT.dag_id)
            (run,) = wait_until(api.runs, "the scheduled run")
            wait_until(
                lambda: api.tasks(run)["wait_for_pageviews"]["state"] == "deferred", "deferral"
            )
            page = httpx.get(
                f"{airflow.url}/dp-pageviews/day/{day}", headers=api.headers, timeout=60
            )
            assert "hour 23 of s3://" in page.text
            files.replace(marker, b"")
            assert api.finished(run) == "success"
            assert api.finished(api.runs("dp_pageviews_watchdog")[0]) == "success"
            assert SECRET not in json.dumps(api.tasks(run))
    assert_one_draw(home, day)
    assert files.exists(home.paths.private / "watchdog.json")
    assert holding("committed draw 1", airflow.folder)
    assert holding(SECRET, airflow.folder) == holding(PLANTED, airflow.folder) == []
