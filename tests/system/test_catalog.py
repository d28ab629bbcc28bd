"""A real Hive metastore server, from pyspark's own jars, and a Hadoop URL."""

import asyncio
import os
import sys
import time
from pathlib import Path

import pyspark
import pytest

from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.orchestration.sensors import InputTrigger
from tests.support.homes import DAY, command, home_with, public_file, run_process
from tests.support.inputs import hour_file, write_day
from tests.support.servers import free_port, is_listening, wait_until
from tools.local_airflow import background
from tools.synthetic_site import SETTINGS, write_site

pytestmark = pytest.mark.extended
# Hive's own main listens on every interface.
SERVER = """
import java.net.InetSocketAddress;
import org.apache.hadoop.hive.conf.HiveConf;
import org.apache.hadoop.hive.metastore.*;
import org.apache.thrift.server.TThreadPoolServer;
import org.apache.thrift.transport.TServerSocket;

class Metastore {
    public static void main(String[] port) throws Exception {
        HiveConf conf = new HiveConf();
        var base = new HiveMetaStore.HMSHandler("test", conf, false);
        var handler = RetryingHMSHandler.getProxy(conf, base, false);
        var address = new InetSocketAddress("127.0.0.1", Integer.parseInt(port[0]));
        var server = new TThreadPoolServer.Args(new TServerSocket(address));
        new TThreadPoolServer(server.processor(new TSetIpAddressProcessor<>(handler))).serve();
    }
}
"""
TABLE = """CREATE DATABASE wmf;
CREATE EXTERNAL TABLE wmf.pageview_actor (
    is_pageview boolean, agent_type string, page_id bigint, pageview_info map<string,string>,
    geocoded_data map<string,string>, x_analytics_map map<string,string>
) PARTITIONED BY (year int, month int, day int, hour int) STORED AS PARQUET LOCATION '{}';
"""


@pytest.fixture
def metastore(tmp_path):
    (tmp_path / "Metastore.java").write_text(SERVER)
    port, jars = free_port(), Path(pyspark.__file__).with_name("jars") / "*"
    options = [
        "-Ddatanucleus.schema.autoCreateAll=true",
        "-Dhive.metastore.schema.verification=false",
    ]
    options += [f"-Dhive.metastore.warehouse.dir={tmp_path}/warehouse"]
    server = ["java", "-cp", str(jars), *options, "Metastore.java", str(port)]
    with background(server, tmp_path / "metastore.log", folder=tmp_path) as process:
        wait_until(lambda: is_listening(port) or process.poll() is not None, "the metastore", 120)
        assert process.poll() is None, (tmp_path / "metastore.log").read_text()
        yield f"thrift://127.0.0.1:{port}"


def hive(uri, statements, folder):
    script = f"""
from pyspark.sql import SparkSession
conf = {{"spark.hadoop.hive.metastore.uris": "{uri}", "spark.ui.enabled": False}}
spark = SparkSession.builder.master("local[1]").config(map=conf).enableHiveSupport().getOrCreate()
for statement in {statements!r}.split(";"):
    spark.sql(statement)
"""
    result = run_process([sys.executable, "-c", script], cwd=folder)
    assert result.code == 0, result.output


def looked_for(source):
    return asyncio.run(anext(InputTrigger(source, str(DAY), time.time()).run())).payload["missing"]


def test_a_day_is_waited_for_and_released_from_a_hive_table(
    metastore, settings, tmp_path, monkeypatch
):
    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    write_day(settings, DAY)
    for marker in settings.home.rglob("_SUCCESS"):
        marker.unlink()
    elsewhere = hour_file(settings, DAY, 23).parent.rename(tmp_path / "repaired")
    table = TABLE.format(settings.paths.pageview_actor.rename(tmp_path / "lake"))
    hive(metastore, f"{table}MSCK REPAIR TABLE wmf.pageview_actor", tmp_path)
    conf = f'conf."spark.hadoop.hive.metastore.uris" = "{metastore}"'
    settings = home_with(settings.home, "tables.pageview_actor = 'wmf.pageview_actor'", conf)
    monkeypatch.setenv("DP_PAGEVIEWS_HOME", str(settings.home))

    assert looked_for("pageviews") == "hour 23 of wmf.pageview_actor for 2024-06-01"
    last = f"PARTITION (year=2024, month=6, day=1, hour=23) LOCATION '{elsewhere}'"
    hive(metastore, f"ALTER TABLE wmf.pageview_actor ADD {last}", tmp_path)
    assert looked_for("pageviews") is None

    said = run_process(command(settings, "doctor", "--master", "local[1]"))
    assert said.code == 0 and "the catalog has wmf.pageview_actor" in said.output, said.output
    assert "on local[1]" in said.output
    result = run_process(command(settings, "run", "--day", DAY))
    assert result.code == 0, result.output
    assert "totals_match_dump" in Ledger(settings).latest(DAY).verdict.named("passed")


def test_every_input_behind_a_hadoop_url(tmp_path, monkeypatch):
    """pyspark holds no NameNode, so this is a ViewFS mount, which only Hadoop can read."""
    (tmp_path / "lake").mkdir()
    names = ("pageview_actor", "pageview_complete", "page_items")
    paths = "".join(f"paths.{name} = 'viewfs://lake/data/{name}'\n" for name in names)
    mount = f'conf."spark.hadoop.fs.viewfs.mounttable.lake.link./data" = "file://{tmp_path}/lake"'
    settings = home_with(tmp_path / "home", paths, mount)
    monkeypatch.setenv("DP_PAGEVIEWS_HOME", str(settings.home))
    assert looked_for("public_counts").startswith("viewfs://lake/data/pageview_complete/")
    for step in (["simulate", "--scale", 0.0002], ["run"]):
        result = run_process(command(settings, *step, "--day", DAY))
        assert result.code == 0, result.output
    assert "and read the input" in run_process(command(settings, "doctor")).output
    assert "\tQ1\t" in public_file(settings).read_text()


def test_a_sites_loaded_days_expire_behind_a_hadoop_url(tmp_path):
    folder = tmp_path / "lake/year=2024/month=6/day=1"
    (folder / "hour=0").mkdir(parents=True)
    (folder / "hour=0/access-log.parquet").touch()
    os.utime(folder / "hour=0/access-log.parquet", (1e9, 1e9))
    write_site(tmp_path / "home")
    mount = f'conf."spark.hadoop.fs.viewfs.mounttable.lake.link./data" = "file://{tmp_path}/lake"'
    toml = f"paths.pageview_actor = 'viewfs://lake/data'\n{SETTINGS}"
    result = run_process(command(home_with(tmp_path / "home", toml, mount), "expire"))
    assert result.code == 0, result.output
    assert not folder.exists()
