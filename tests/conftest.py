import gc
import io
import json
import logging
import os
import shutil
import sys
import tempfile

import pytest
from hypothesis import settings as hypothesis_settings

from dp_pageviews.cli import main
from tests.support.homes import Result, home_with
from tests.support.lookup import QUICK_CHROMIUM
from tests.support.noise import repeat_noise_of
from tests.support.s3 import moto, new_bucket
from tests.support.tasks_here import LocalRDD
from tools.local_airflow import CHECKOUT

# Airflow reads these, and writes its configuration, as it is imported.
_airflow_home = tempfile.TemporaryDirectory()
os.environ["AIRFLOW_HOME"] = _airflow_home.name
os.environ["AIRFLOW__CORE__PLUGINS_FOLDER"] = str(CHECKOUT / "plugins")

os.fsync = lambda descriptor: None  # Tests that kill a process run it apart from this one.
gc.set_threshold(200_000)  # As the command line does: imports take a third less time.
hypothesis_settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis_settings.load_profile("seeded")
logging.getLogger("py4j").setLevel(logging.WARNING)  # It logs at exit, after capture has ended.

_LONG_MODULES = {
    "loading",
    "accounting",
    "compose",
    "downloading",
    "dump",
    "gate",
    "imports",
    "ingest",
    "published_files",
    "table_formats",
    "neighbours",
    "queries",
    "sampler",
    "simulation",
    "totals",
    "ids",
    "thresholds",
    "invalid_input",
    "upgrade",
    "varnish",
}
_LONGEST_MODULES = {"demo", "observer", "in_a_bucket", "engines", "invalid_input", "withdrawals"}


def pytest_ignore_collect(collection_path, config):
    """Importing a long module takes longer than many a quick test."""
    is_long = collection_path.stem.removeprefix("test_") in {*_LONG_MODULES, "system"}
    return True if is_long and "not slow" in config.option.markexpr else None


def pytest_collection_modifyitems(items):
    """With two workers, a long file that starts last would run alone."""
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in _LONGEST_MODULES)
    for item in items:
        needs_a_server = {"spark", "browser", "airflow", "moto_port"} & set(item.fixturenames)
        if needs_a_server or item.path.stem.removeprefix("test_") in _LONG_MODULES:
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    repeat_noise_of(item.nodeid)


@pytest.fixture
def settings(tmp_path):
    return home_with(tmp_path / "home")


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """Steps that run in this process join this application."""
    from dp_pageviews.spark.session import spark_application

    home = home_with(tmp_path_factory.mktemp("spark"), spark='master = "local[1]"')
    with spark_application(home) as session:
        yield session


@pytest.fixture
def tasks_here(spark, monkeypatch):
    """The same code, sampler and Tumult, without the time that Spark takes for each job."""
    monkeypatch.setattr(type(spark.sparkContext), "parallelize", LocalRDD.of)


@pytest.fixture(scope="session")
def moto_port(tmp_path_factory):
    with moto(tmp_path_factory.mktemp("moto")) as port:
        yield port


@pytest.fixture
def bucket(moto_port, monkeypatch):
    """The command line finds its credentials in the environment."""
    with new_bucket(moto_port) as bucket:
        monkeypatch.setenv("DP_PAGEVIEWS_STORAGE_OPTIONS", json.dumps(bucket.options))
        yield bucket


@pytest.fixture
def cli(monkeypatch, capsys):
    """The command line's own entry point, in this process."""
    log = logging.getLogger("dp_pageviews")
    for name in ("handlers", "propagate"):
        monkeypatch.setattr(log, name, getattr(log, name))

    def run(settings, name, *arguments, answer=""):
        home = ["--home", str(settings.home)] if settings else []
        monkeypatch.setattr(sys, "argv", ["dp-pageviews", name, *home, *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.StringIO(answer))
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main()
        return Result(stopped.value.code or 0, "".join(capsys.readouterr()))

    return run


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    if not chromium:
        pytest.skip("needs Chromium on PATH, or named by CHROMIUM")
    with sync_playwright() as playwright:
        instance = playwright.chromium.launch(executable_path=chromium, args=QUICK_CHROMIUM)
        yield instance
        instance.close()


@pytest.fixture(scope="module")
def _open_tab(browser):
    """Opening a tab takes longer than most tests, so those of a file share one."""
    with browser.new_context() as context:
        yield context.new_page()


@pytest.fixture
def tab(_open_tab):
    """As wide as a phone. A script's error, or a request to another host, fails the test."""
    problems = []

    def note_other_host(request):
        if "//127.0.0.1:" not in request.url:
            problems.append(request.url)

    def note_error(error):
        problems.append(error)

    _open_tab.set_default_timeout(20_000)
    _open_tab.set_viewport_size({"width": 390, "height": 800})
    _open_tab.emulate_media(color_scheme="light")
    _open_tab.on("pageerror", note_error)
    _open_tab.on("request", note_other_host)
    yield _open_tab
    _open_tab.unroute_all()
    _open_tab.remove_listener("pageerror", note_error)
    _open_tab.remove_listener("request", note_other_host)
    assert problems == []


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr("dp_pageviews.orchestration.channels._RETRY_SECONDS", 0.0)
