"""Upgrading from earlier releases, and rolling back to the first."""

import json
import sys
from datetime import UTC, date, datetime

import pytest

from dp_pageviews import steps
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.monitoring.alerts import recent_alerts
from dp_pageviews.monitoring.page import day_page, overview_page
from dp_pageviews.monitoring.watchdog import last_watchdog_run, run_checks
from dp_pageviews.policy.eras import CURRENT, yesterday
from tests.support.airflow import Api
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, HISTORICAL_DAY, command, home_with, public_file, run_process
from tests.support.inputs import hour_file, write_day
from tests.support.released import released_tree, stored_home, with_package_of
from tests.support.servers import free_port, wait_until
from tools.local_airflow import LocalAirflow

UNVALIDATED, INGESTED = date(2024, 6, 2), date(2024, 6, 3)


@pytest.fixture(scope="module")
def first_release(tmp_path_factory):
    return released_tree(tmp_path_factory.mktemp("released") / "tree", "0.1")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return released_tree(tmp_path_factory.mktemp("released") / "tree", "0.4")


@pytest.fixture
def old_home(tmp_path):
    return stored_home(tmp_path / "home")


def days_published(home):
    files = (home.home / "public").glob("*/20*")
    return {file: file.read_bytes() for file in files if file.suffix in (".tsv", ".json")}


def test_a_stored_home_shows_all_that_it_held(cli, old_home):
    days = {day["day"]: day for day in json.loads(cli(old_home, "status", "--json").output)["days"]}
    assert {day: (s["is_public"], s["draws"]) for day, s in days.items() if s["draws"]} == {
        "2020-06-01": (True, 2),
        "2024-06-01": (True, 1),
        "2024-06-02": (False, 1),
    }
    assert days["2024-06-02"]["state"] == "waiting" and "hours" in days["2024-06-04"]["detail"]
    assert "a wider unit" in day_page(old_home, HISTORICAL_DAY, None)
    assert "Day late" in overview_page(old_home) and len(recent_alerts(old_home)) == 2
    assert "(0 of 18)" in cli(old_home, "report", "--day", DAY).output

    watch = run_checks(old_home, datetime(2024, 6, 5, 14, tzinfo=UTC))
    assert watch.sent == last_watchdog_run(old_home).sent != {} and watch.unsent() == []


def test_a_stored_home_goes_on_where_it_stopped_and_keeps_its_bytes(spark, cli, old_home):
    before, waiting = days_published(old_home), Ledger(old_home).latest(UNVALIDATED)
    public_file(old_home, HISTORICAL_DAY).unlink()
    for kind, file in (("views", "views.csv"), ("global", "totals.csv")):
        assert (
            "already held" in cli(old_home, "ingest", "--kind", kind, old_home.home / file).output
        )
    for day in (INGESTED, UNVALIDATED, HISTORICAL_DAY, DAY):  # A run expires old ingested views.
        steps.run(old_home, day)
    assert before.items() <= days_published(old_home).items()
    assert public_file(old_home, UNVALIDATED).read_bytes() == waiting.counts()
    assert "\tOne\t" in public_file(old_home, INGESTED).read_text()
    assert len(public_file(old_home, HISTORICAL_DAY).with_name("history.txt").read_text()) == 2 * 81


@pytest.mark.parametrize("ledger_is_lost", [False, True])
def test_after_a_rollback_a_newer_draw_is_never_taken_for_none(
    first_release, settings, ledger_is_lost
):
    draw = with_verdict(drawn(settings))
    if ledger_is_lost:
        steps.publish(settings, DAY)
        settings.paths.private.rename(settings.home / "lost")
    environment = with_package_of(first_release)
    version = [sys.executable, "-c", "import dp_pageviews; print(dp_pageviews.__version__)"]
    assert run_process(version, env=environment).output == "0.1.0\n"
    result = run_process(command(settings, "aggregate", "--day", DAY), env=environment)
    code, words = (0, "public already") if ledger_is_lost else (3, "a newer dp-pageviews")
    assert result.code == code, result.output
    assert words in result.output
    assert Ledger(settings).draws(DAY) == ([] if ledger_is_lost else [draw])


@pytest.mark.slow
def test_the_released_dags_and_plugin_load(released, tmp_path):
    script = "import dags.release, dags.watchdog, plugins.dp_pageviews_oncall, dp_pageviews as p\n"
    script += "assert p.__version__ != '0.4.0' and len(dags.release.current.tasks) == 6"
    airflow = LocalAirflow(tmp_path, tmp_path)
    result = run_process([sys.executable, "-c", script], cwd=released, env=airflow.environment)
    assert result.code == 0, result.output


@pytest.mark.extended
def test_a_task_deferred_before_the_upgrade_resumes_after_it_on_the_released_dags(
    released, tmp_path
):
    home = home_with(tmp_path / "home", "airflow.poll_seconds = 1")
    day = yesterday()
    port = free_port()
    write_day(home, day)
    marker = hour_file(home, day, 23, "_SUCCESS")
    marker.unlink()

    def airflow(**package):
        folders = {
            f"AIRFLOW__CORE__{n.upper()}_FOLDER": str(released / n) for n in ("dags", "plugins")
        }
        return LocalAirflow(tmp_path / "airflow", home.home, port, overrides=folders | package)

    before = airflow(PYTHONPATH=str(released / "include"))
    before.prepare()
    with before.running():
        api = Api(before, dags=6)
        api.unpause(CURRENT.dag_id)
        (run,) = wait_until(api.runs, "the scheduled run")
        wait_until(
            lambda: {t["state"] for t in api.tasks(run).values()} == {"success", "deferred", None},
            "deferral",
        )
    with (after := airflow()).running():
        api = Api(after, dags=6)
        marker.touch()
        assert api.finished(run) == "success"
        assert api.tasks(run)["wait_for_pageviews"]["try_number"] == 1
    (draw,) = Ledger(home).draws(day)
    assert draw.record.software_version != "0.4.0" and draw.is_published
