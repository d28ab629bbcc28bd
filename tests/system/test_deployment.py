"""The package as it is installed, and the topology of docker-compose.yaml run natively."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import pytest

from dp_pageviews.policy.eras import CURRENT
from tests.support.airflow import Api
from tests.support.cluster import spark_cluster
from tests.support.database import INITDB, postgresql
from tests.support.homes import DAY, home_with, public_file, run_process
from tests.support.inputs import write_day
from tests.support.servers import free_port, is_listening, serving, wait_until
from tools.local_airflow import CHECKOUT, LocalAirflow, background
from tools.synthetic_site import SETTINGS, write_site

pytestmark = [pytest.mark.extended, pytest.mark.timeout(1800)]
_INSTALL_LINE = r"pip install (apache-airflow-providers.*?) +#"
AIRFLOW_NEEDS = [
    "apache-airflow",
    *re.search(_INSTALL_LINE, (CHECKOUT / "docs/deployment.md").read_text())[1].split(),
]


def environment(folder, *installs):
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    for arguments in installs:
        subprocess.run(
            [folder / "bin/pip", "install", "--quiet", "--no-compile", *arguments],
            check=True,
            cwd=folder,
        )
    return folder / "bin"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder, CHECKOUT],
        check=True,
    )
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_pip_installs_a_command_that_releases_a_day(tmp_path, settings, wheel, source):
    commands = environment(
        tmp_path / "env", [wheel if source == "wheel" else f"git+file://{CHECKOUT}"]
    )
    write_day(settings, DAY)
    release = [commands / "dp-pageviews", "run", "--home", settings.home, "--day", str(DAY)]
    result = run_process(release, cwd=tmp_path)
    assert result.code == 0, result.output
    assert len(public_file(settings).read_text().splitlines()) >= 72


@contextmanager
def nginx():
    """deploy/nginx.conf, with only its port and its folders changed."""
    if not shutil.which("nginx"):
        pytest.skip("needs nginx")
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        folder.chmod(0o755)
        conf = (CHECKOUT / "deploy/nginx.conf").read_text().replace("/tmp/", f"{folder}/")
        conf = conf.replace("listen 8000", f"listen 127.0.0.1:{port}").replace("/srv", name)
        (folder / "conf").write_text(conf)
        with background(["nginx", "-e", "stderr", "-c", f"{folder}/conf"], folder / "log"):
            wait_until(lambda: is_listening(port), "nginx", 30)
            yield folder / "public", f"http://127.0.0.1:{port}"


def looks_for_a_sitemap_over_http(commands, folder):
    write_site(folder)
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with serving(ThreadingHTTPServer(("127.0.0.1", 0), handler)) as port:
        home_with(folder, SETTINGS.replace("sitemap.xml", f"http://127.0.0.1:{port}/sitemap.xml"))
        script = f"""
import datetime
from dp_pageviews.sources import source_of
from dp_pageviews.settings import load_settings
print(source_of(load_settings({str(folder)!r})).missing("public_counts", {DAY!r}))"""
        return run_process([commands / "python", "-c", script]).output


def test_submitting_works_with_the_spark_provider_6_too(tmp_path):
    """The other tests have 5.6, which requirements.txt pins."""
    provider = "apache-airflow-providers-apache-spark~=6.3.0"
    install = [sys.executable, "-m", "pip", "install", "-qq", "--no-deps", "-t", tmp_path, provider]
    subprocess.run(install, check=True)
    script = f"""
import importlib, sys, pytest, airflow.providers.apache as apache
apache.__path__ = [{str(tmp_path / "airflow/providers/apache")!r}]
for name in [name for name in sys.modules if name.startswith("airflow.providers.apache.")]:
    del sys.modules[name]
spark = importlib.import_module("airflow.providers.apache.spark")
assert spark.__version__.startswith("6.3")
sys.exit(pytest.main(["tests/orchestration/test_submitting.py", "--basetemp={tmp_path}/tests"]))"""
    environment = os.environ | {"AIRFLOW_HOME": str(tmp_path / "home")}
    result = run_process([sys.executable, "-c", script], cwd=CHECKOUT, env=environment)
    assert result.code == 0, result.output


@pytest.mark.skipif(not INITDB, reason="needs Debian's postgresql")
def test_a_backfill_from_a_light_airflow_on_postgresql_and_a_cluster_is_served_by_nginx(
    tmp_path, wheel
):
    pins = ["--constraint", CHECKOUT / "requirements.txt"]
    light = environment(
        tmp_path / "env",
        [*pins, *AIRFLOW_NEEDS, "psycopg2-binary", "asyncpg"],
        ["--no-deps", wheel],
    )
    for absent in ("tmlt", "great_expectations"):
        assert run_process([light / "python", "-c", f"import {absent}"]).code
    assert looks_for_a_sitemap_over_http(light, tmp_path / "site") == "None\n"
    days = [DAY, DAY + timedelta(days=1)]

    with (
        postgresql() as database,
        nginx() as (public, site),
        spark_cluster(tmp_path / "cluster") as cluster,
    ):
        toml = f"paths.public = '{public}'\nairflow.job_python = '{sys.executable}'"
        settings = home_with(tmp_path / "home", toml, spark=cluster.conf)
        for day in days:
            write_day(settings, day)
        connection = {"conn_type": "spark", "host": "spark://127.0.0.1", "port": cluster.port}
        overrides = {
            **database,
            "AIRFLOW_CONN_SPARK_DEFAULT": json.dumps(connection),
        }
        airflow = LocalAirflow(
            tmp_path / "airflow",
            settings.home,
            free_port(),
            python=str(light / "python"),
            overrides=overrides,
        )
        airflow.prepare()
        with airflow.running():
            api = Api(airflow)
            api.unpause(CURRENT.dag_id)
            runs = api.backfill_runs(api.backfill(*days))
            assert [run["state"] for run in runs] == ["success"] * 2
            page = httpx.get(f"{airflow.url}/dp-pageviews/", headers=api.headers, timeout=60)
            assert page.is_success and "<svg" in page.text
        assert (
            len(
                {
                    task["Task Info"]["Executor ID"]
                    for task in cluster.logged("SparkListenerTaskEnd")
                }
            )
            == 2
        )

        dataset = f"{site}/{CURRENT.dataset}"
        names = re.findall(r'href="([\d-]+\.tsv)"', httpx.get(f"{dataset}/").text)
        sums = [
            f"{hashlib.sha256(httpx.get(f'{dataset}/{name}').content).hexdigest()}  {name}"
            for name in sorted(names)
        ]
        assert len(sums) == 2 and sums == httpx.get(f"{dataset}/SHA256SUMS").text.splitlines()
        assert httpx.put(f"{dataset}/{names[0]}", content=b"").status_code == 405
