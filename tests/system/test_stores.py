"""One contract on real servers: SeaweedFS for S3, Azurite, and an emulator of GCS."""

import os
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from threading import Barrier

import fsspec
import httpx
import pytest
from azure.storage.blob import BlobServiceClient, RetentionPolicy

from dp_pageviews import steps
from dp_pageviews.dataset.folder import counts_name, published_tsv
from dp_pageviews.errors import StoreError
from dp_pageviews.ledger.draws import AlreadyDrawnError, Ledger
from dp_pageviews.ledger.retention import expire_true_counts
from dp_pageviews.monitoring.doctor import run_diagnostics
from dp_pageviews.monitoring.status import Status
from dp_pageviews.plan import plan_for
from dp_pageviews.quality.truth import Truth
from dp_pageviews.settings import load_settings
from dp_pageviews.storage import files, locks
from dp_pageviews.storage.commit import supports_create_once
from dp_pageviews.storage.locations import Url
from tests.storage import test_files as contract
from tests.support import stores
from tests.support.counting import as_written, counted
from tests.support.draws import Drawer, drawn, store, with_verdict
from tests.support.homes import DAY, QUICK_SPARK, command, home_with, public_file, run_process
from tests.support.inputs import input_of, small_cells, write_day
from tests.support.servers import free_port

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with ExitStack() as stack:
        yield cache(
            lambda name: stack.enter_context(getattr(stores, name)(tmp_path_factory.mktemp(name)))
        )


@pytest.fixture(params=["seaweedfs", "azurite", "gcs"])
def root(request, servers):
    return servers(request.param) / uuid.uuid4().hex


def home_in(root, toml=""):
    files.replace(root / "dp-pageviews.toml", (toml + QUICK_SPARK).encode())
    return load_settings(root.text, root.options)


def test_read_list_replace_and_delete(root):
    contract.test_read_list_replace_and_delete(root)
    files.replace(root / "folder", b"")  # As some tools mark a folder.
    files.replace(root / "other/file", b"1")
    if root.scheme != "s3":  # SeaweedFS has real folders.
        files.replace(root / "folder/file", b"1")
        assert (
            files.names(root / "folder")
            == [f.name for f in files.walk(root / "folder")]
            == ["file"]
        )
    # SeaweedFS also keeps a folder for a while after its last file is deleted.
    assert [name for name in files.names(root) if name != "b"] == ["ab", "folder", "other"]


@pytest.mark.parametrize("read", contract.LOOKS)
def test_a_missing_bucket_is_not_an_absence(root, read):
    with pytest.raises(StoreError):
        read(replace(root, text=f"{root.scheme}://no-such-bucket/a"))


def test_of_those_that_race_for_a_draw_one_wins(root):
    settings, start = home_in(root), Barrier(3)
    drawer = Drawer(plan_for(settings, DAY), small_cells())

    def race(plan):
        aggregate = drawer.draw()
        start.wait()
        with suppress(AlreadyDrawnError):
            return store(settings, plan, aggregate)

    for day in (DAY + timedelta(days=n) for n in range(10)):
        with ThreadPoolExecutor(3) as pool:
            (winner,) = filter(None, pool.map(race, [plan_for(settings, day)] * 3))
        assert Ledger(settings).draws(day) == [winner] and winner.is_intact


@pytest.mark.parametrize("name", ["seaweedfs", "azurite"])  # The emulator ignores large conditions.
def test_racing_commits_of_a_full_days_size_do_not_mix(servers, name):
    file, contents = servers(name) / uuid.uuid4().hex, [bytes([n]) * 116_000_000 for n in (1, 2)]
    with ThreadPoolExecutor(2) as pool:
        won = list(pool.map(files.create, [file] * 2, contents))
    assert won.count(True) == 1 and files.read(file) == contents[won.index(True)]
    files.delete(file)


def test_eighty_contended_leases_are_each_held_alone(root):
    settings, inside = home_in(root), []

    def work(number):
        with locks.lock(settings, "job"):
            inside.append(number)
            files.read(root / "anything")
            inside.append(number)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(80)))
    assert inside[::2] == inside[1::2] and len(inside) == 160
    assert len(files.walk(settings.paths.private / "locks")) == 1


def test_a_release_with_a_rollup_and_its_expiry(spark, root, settings):
    write_day(settings, DAY)
    for name, content in input_of(settings).items():
        files.replace(root / str(name.relative_to(settings.home)), content)
    home = home_in(root, "rollups.periods = ['week']\n")
    steps.run(home, DAY)
    steps.rollup(home, "2024-W22", allow_gaps=True)
    status, draw = Status(home), Ledger(home).latest(DAY)
    assert status.of(DAY).is_public and status.rollups()[0].version == 1
    assert files.read(published_tsv(home, DAY)) == draw.counts()
    assert expire_true_counts(home, datetime.now(UTC) + timedelta(days=8)) and not files.walk(
        draw.kept
    )
    assert {finding.outcome for finding in run_diagnostics(home)} <= {"ok", "note"}


def test_a_key_that_is_limited_to_a_prefix_opens_a_home_without_settings(servers):
    options = {"s3": servers("seaweedfs").options["s3"] | {"key": "limited"}}
    with pytest.raises(StoreError, match="denied"):
        files.names(Url("s3://bucket", options))
    assert not steps.is_drawn(load_settings("s3://bucket/home", options), DAY)


def test_a_wrong_azure_key_is_named_and_abfss_has_conditional_writes(servers):
    root = servers("azurite")
    wrong = {
        "connection_string": root.options["az"]["connection_string"].replace(
            stores.AZURE_KEY, "d3Jvbmc="
        )
    }
    with pytest.raises(StoreError, match=r"access is denied.*403") as raised:
        files.read(Url("az://bucket/a", wrong))
    assert "d3Jvbmc" not in str(raised.value)
    assert supports_create_once(load_settings("abfss://bucket/home", root.options).paths.private)


def test_objects_in_azure_are_not_cached(servers):
    files.replace((root := servers("azurite")) / "index.html", b"")
    about = fsspec.filesystem("az", **root.options["az"]).info("bucket/index.html")
    assert about["content_settings"]["cache_control"] == "no-cache"


def test_objects_in_gcs_are_not_cached(servers):
    files.replace((root := servers("gcs")) / "index.html", b"")
    about = httpx.get(
        f"{root.options['gs']['endpoint_url']}/storage/v1/b/bucket/o/index.html"
    ).json()
    assert (about["cacheControl"], about["contentType"]) == ("no-cache", "text/html; charset=utf-8")


def test_flat_options_serve_three_stores_at_once_and_sftp_reconnects(
    servers, tmp_path, monkeypatch
):
    s3, port = servers("seaweedfs").options["s3"], free_port()
    for name, value in {
        "ACCESS_KEY_ID": s3["key"],
        "SECRET_ACCESS_KEY": s3["secret"],
        "ENDPOINT_URL": s3["endpoint_url"],
    }.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    login = {
        "username": "reader",
        "password": "dummy",
        "look_for_keys": False,
        "allow_agent": False,
    }
    toml = f"""paths.private = 's3://bucket/flat'
        paths.page_items = 'az://bucket/items'
        paths.public = 'sftp://127.0.0.1:{port}/public'"""
    settings = load_settings(
        home_with(tmp_path, toml).home, login | servers("azurite").options["az"]
    )
    assert files.names(settings.paths.page_items) == []
    draw = with_verdict(drawn(settings))
    for _ in range(2):
        with stores.sftp(tmp_path, port):
            steps.publish(settings, DAY)
        with pytest.raises(StoreError):
            files.read(published_tsv(settings, DAY))
    assert (tmp_path / f"public/{counts_name(DAY)}").read_bytes() == draw.counts()


def test_a_release_from_hdfs(spark, tmp_path, settings):
    write_day(settings, DAY)
    (tmp_path / "hdfs").mkdir()
    with stores.hdfs(tmp_path / "hdfs") as url:
        for name, content in input_of(settings).items():
            files.replace(Url(f"{url}/{name.relative_to(settings.home)}", is_hadoop=True), content)
        names = ("pageview_actor", "pageview_complete")
        home = home_with(
            tmp_path / "other", "".join(f"paths.{n} = '{url}/input/{n}'\n" for n in names)
        )
        assert counted(home) == as_written()
        result = run_process(command(home, "run", "--day", DAY))
    assert result.code == 0 and public_file(home).exists(), result.output


def test_an_iceberg_table_is_read_through_its_catalog_and_its_folder_is_refused(tmp_path, settings):
    write_day(settings, DAY)
    conf = {
        "spark.jars": stores.installed("py/*iceberg/jars/iceberg-spark-runtime-3.5_2.12-*.jar"),
        "spark.sql.catalog.lake": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.lake.type": "hadoop",
        "spark.sql.catalog.lake.warehouse": str(tmp_path / "lake"),
    }
    script = f"""
from pyspark.sql import SparkSession
conf = {conf | {"spark.ui.enabled": False}}
spark = SparkSession.builder.master("local[1]").config(map=conf).getOrCreate()
rows = spark.read.parquet("{settings.paths.pageview_actor}")
rows.writeTo("lake.wmf.actor").partitionedBy("year", "month", "day", "hour").create()
rows.where("hour = 3").writeTo("lake.wmf.actor").overwritePartitions()
"""
    environment = os.environ | {"SPARK_LOCAL_IP": "127.0.0.1"}
    assert (
        made := run_process([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    ).code == 0, made.output
    folder = home_with(settings.home, f"paths.pageview_actor = '{tmp_path}/lake/wmf/actor/data'")
    assert "an Iceberg table" in run_process(command(folder, "run", "--day", DAY)).output
    spark_conf = "".join(f'conf."{key}" = "{value}"\n' for key, value in conf.items())
    home = home_with(settings.home, "tables.pageview_actor = 'lake.wmf.actor'", spark_conf)
    result = run_process(command(home, "run", "--day", DAY), cwd=tmp_path)
    assert result.code == 0, result.output
    assert set(Truth.load(Ledger(home).latest(DAY).truth).cells["views"]) == {240}


def test_doctor_notices_azures_soft_delete(servers, tmp_path):
    options = servers("azurite").options
    home = home_with(tmp_path, "paths.private = 'az://bucket/soft-delete'").home
    service = BlobServiceClient.from_connection_string(options["az"]["connection_string"])

    def finding(policy):
        service.set_service_properties(delete_retention_policy=policy)
        findings = run_diagnostics(load_settings(home, options))
        return next(each for each in findings if each.part == "private")

    assert "soft delete off" in finding(RetentionPolicy(enabled=True, days=7)).text
    assert finding(RetentionPolicy(enabled=False)).outcome == "ok"
