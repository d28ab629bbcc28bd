"""Backfills by mouse and from the on-call page, on SQLite, as `make up` runs Airflow."""

import json
import site
import subprocess
import sys
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import httpx
import pytest

from dp_pageviews import steps
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.eras import CURRENT, HISTORICAL, days_between, yesterday
from dp_pageviews.policy.periods import period_of
from dp_pageviews.steps import withdrawals
from tests.support.airflow import Api, inbox
from tests.support.draws import drawn, with_verdict
from tests.support.homes import home_with, public_file
from tests.support.inputs import hour_file, small_cells, write_day
from tests.support.servers import free_port, wait_until
from tools.local_airflow import USER, LocalAirflow

pytestmark = pytest.mark.extended
PASSWORD = "for-this-test"
BACKFILL_DAG = "dp_pageviews_backfill"


@pytest.fixture(scope="module")
def alerts():
    with inbox() as box:
        yield box


@pytest.fixture(scope="module")
def home(tmp_path_factory, alerts):
    toml = f"""
        rollups.periods = ["week"]
        airflow.batch_days = 7
        alerts.webhook_url = "http://127.0.0.1:{alerts.webhook_port}/hook"
    """
    return home_with(tmp_path_factory.mktemp("home"), toml)


@pytest.fixture(scope="module")
def airflow(tmp_path_factory, home):
    folder = tmp_path_factory.mktemp("airflow")
    (folder / "passwords.json").write_text(json.dumps(dict.fromkeys((USER, "viewer"), PASSWORD)))
    users = {"AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS": f"{USER}:admin,viewer:viewer"}
    local = LocalAirflow(folder, home.home, free_port(), overrides=users)
    local.prepare()
    with local.running():
        yield local


@contextmanager
def logged_in(browser, airflow, user=USER, zone="UTC"):
    with browser.new_context(timezone_id=zone, viewport={"width": 1400, "height": 1200}) as context:
        context.set_default_timeout(120_000)
        tab = context.new_page()
        tab.goto(airflow.url)
        tab.fill("[name=username]", user)
        tab.fill("[name=password]", PASSWORD)
        tab.click("[type=submit]")
        tab.wait_for_selector("a[href$='/plugin/dp-pageviews']")
        yield tab


def backfill_by_mouse(tab, airflow, first, last):
    tab.clock.set_system_time(
        datetime(first.year, first.month, 25, tzinfo=UTC)
    )  # The calendar opens there.
    tab.goto(f"{airflow.url}/dags/{CURRENT.dag_id}")
    tab.get_by_test_id("trigger-dag-button").click()
    tab.get_by_text("Run this Dag for a range of dates").click()
    for position, day in enumerate((first, last)):
        field = tab.get_by_test_id("datetime-input").nth(position)
        field.click()
        button = tab.get_by_role("button", name=str(day.day), exact=True).locator("visible=true")
        button.click()
        field.click()
        button.wait_for(state="hidden")  # The next calendar has the same buttons.
    tab.get_by_text(f"{(last - first).days + 1} runs will be triggered").wait_for()
    with tab.expect_response(lambda reply: reply.url.endswith("/backfills")) as made:
        tab.get_by_role("button", name="Run Backfill").click()
    assert made.value.ok and made.value.json()["max_active_runs"] == 1
    return made.value.json()["id"]


def page_of(airflow, api, route=""):
    return httpx.get(f"{airflow.url}/dp-pageviews/{route}", headers=api.headers, timeout=120)


def backfilled(api, dag_id=CURRENT.dag_id):
    return {
        run["logical_date"][:10]: run for run in api.runs(dag_id) if run["run_type"] == "backfill"
    }


@pytest.mark.parametrize(
    ("zone", "first", "last"),
    [
        ("America/Los_Angeles", date(2024, 12, 14), date(2024, 12, 15)),
        ("Asia/Tokyo", date(2024, 11, 14), date(2024, 11, 15)),
    ],
)
def test_the_days_picked_are_released_and_a_missing_hour_holds_up_no_other(
    browser, airflow, home, zone, first, last
):
    api = Api(airflow)
    for day in (first, last):
        write_day(home, day)
    hour_file(home, first, 7, "_SUCCESS").unlink()
    with logged_in(browser, airflow, zone=zone) as tab:
        api.backfill_runs(backfill_by_mouse(tab, airflow, first, last))
    runs = {day: run for day, run in backfilled(api).items() if day[:7] == f"{first:%Y-%m}"}
    assert {day: run["state"] for day, run in runs.items()} == {
        str(first): "failed",
        str(last): "success",
    }
    for day, run in runs.items():
        assert run["dag_run_id"].startswith(f"backfill__{day}") and run["note"] == f"Releases {day}"
    assert public_file(home, last).exists() and not Ledger(home).draws(first)
    page = page_of(airflow, api, f"day/{first}").text
    assert "hour 7 of" in page and "--from-hourly" in page and "/tasks/wait_for_pageviews" in page


def test_a_viewer_reads_the_page_and_can_release_nothing(browser, airflow):
    viewer = Api(airflow, user="viewer", password=PASSWORD)
    page = page_of(airflow, viewer)
    assert page.is_success and 'id="release"' not in page.text
    assert ask_for_a_backfill(airflow, headers=viewer.headers).status_code == 403
    assert start_the_backfill_dag(airflow, headers=viewer.headers).status_code == 403


def start_the_backfill_dag(airflow, **options):
    body = json.dumps({"logical_date": None, "conf": {"from": "2024-01-01", "to": "2024-01-01"}})
    options["headers"] = {"Content-Type": "application/json"} | options["headers"]
    address = f"{airflow.url}/api/v2/dags/{BACKFILL_DAG}/dagRuns"
    return httpx.post(address, content=body, timeout=120, **options)


def ask_for_a_backfill(airflow, dag_id=CURRENT.dag_id, **options):
    day = "2024-01-01T00:00:00Z" if dag_id == CURRENT.dag_id else "2020-01-01T00:00:00Z"
    body = json.dumps({"dag_id": dag_id, "from_date": day, "to_date": day})
    options["headers"] = {"Content-Type": "application/json"} | options["headers"]
    return httpx.post(f"{airflow.url}/api/v2/backfills", content=body, timeout=120, **options)


def alerts_of_backfills(alerts):
    """The hourly watchdog may run meanwhile, and its advice says "Backfill" too."""
    return [post for post in alerts.posts if "Backfill" in post and "Step: watchdog" not in post]


def backfills_of(api):
    return sorted(api.runs(BACKFILL_DAG), key=lambda run: run["run_after"])


def test_the_page_releases_two_eras_past_a_missing_day_and_a_failing_one(
    browser, airflow, home, alerts
):
    """The week ends the historical era, so its roll-up is due in the middle of the backfill."""
    api, week = Api(airflow), period_of(HISTORICAL.last_day, "week")
    good, missing, failing, last = (CURRENT.first_day + timedelta(n) for n in range(4))
    for day in (*week.days, good, failing, last):
        write_day(home, day, small_cells(views=2400))
    hour_file(home, failing, 5).write_bytes(b"not Parquet")
    alerts.posts.clear()

    with logged_in(browser, airflow) as tab:
        cookies = {cookie["name"]: cookie["value"] for cookie in tab.context.cookies()}
        as_a_form = {"Content-Type": "text/plain", "Origin": "http://127.0.0.1:1"}
        assert start_the_backfill_dag(airflow, headers=as_a_form, cookies=cookies).is_client_error
        tab.goto(f"{airflow.url}/dp-pageviews/")
        tab.fill("[name=first]", str(week.first_day))
        tab.fill("[name=last]", str(last))
        tab.get_by_text("Show the plan").click()
        tab.get_by_text("Days: 10 ready, 1 lacks input.").wait_for()
        assert f"{missing}: lacks input" in tab.inner_text("#plan") and not backfills_of(api)
        tab.get_by_text("Release these days").click()
        tab.get_by_text("the backfill has started").wait_for()
        # Without a reload.
        tab.get_by_text("1 left out by the plan. Time left: about").wait_for()
        tab.wait_for_selector(f".month a[class^=published][href$='{last}']", state="attached")
    (run,) = backfills_of(api)
    assert api.finished(run) == "failed"
    released = [
        day for day in days_between(week.first_day, last) if public_file(home, day).exists()
    ]
    assert released == [*week.days, good, last]
    assert (home.home / f"public/{week.key}.parquet").exists()
    (alert,) = wait_until(lambda: alerts_of_backfills(alerts), "alert", 60)
    assert "9 of 11 days" in alert and f"{missing}: Missing" in alert and f"{failing}: " in alert
    assert all("Step: watchdog" in post for post in alerts.posts if post != alert)
    events = api("GET", "assets/events?limit=100")["asset_events"]
    assert {event["extra"].get("day") for event in events} >= set(map(str, released))
    logs = [
        log.read_text() for log in airflow.folder.glob(f"logs/*{BACKFILL_DAG}/*/*aggregate/*/*")
    ]
    assert "".join(logs).count("Spark-Submit cmd") == 2  # One for each batch.

    # The input is mended. The old run is cleared, while two more run at once.
    before = {day: Ledger(home).draws(day) for day in released}
    for day in (missing, failing):
        write_day(home, day, small_cells(views=2400))
    alerts.posts.clear()
    conf = {"from": str(week.first_day), "to": str(last)}
    runs = [run, api.trigger(BACKFILL_DAG, **conf), api.trigger(BACKFILL_DAG, **conf)]
    api.clear(run)
    assert [api.finished(each) for each in runs] == ["success"] * 3
    assert {day: Ledger(home).draws(day) for day in released} == before
    for day in (missing, failing):
        (draw,) = Ledger(home).draws(day)
        assert public_file(home, day).read_bytes() == draw.counts()
    assert not alerts_of_backfills(alerts)
    logs = "".join(log.read_text() for log in airflow.folder.glob("*.log"))
    assert "database is locked" not in logs


def test_a_cancelled_backfill_from_the_hourly_table_is_finished_by_the_next(airflow, home):
    api, days = Api(airflow), list(days_between(date(2024, 3, 5), date(2024, 3, 8)))
    for day in days:
        write_day(home, day, small_cells(views=2400), table="pageview_hourly")
    conf = {"from": str(days[0]), "to": str(days[-1]), "from_hourly": True}
    cancelled = api.trigger(BACKFILL_DAG, **conf)
    first_draws = wait_until(lambda: Ledger(home).draws(days[0]), "the first draw", 300)
    api.cancel(cancelled)
    assert api.finished(api.trigger(BACKFILL_DAG, **conf)) == "success"
    assert Ledger(home).draws(days[0]) == first_draws
    for day in days:
        (draw,) = Ledger(home).draws(day)
        assert draw.metadata().method == "historical"
        assert public_file(home, day).read_bytes() == draw.counts()


def test_under_fab_a_user_of_one_dag_sees_and_releases_that_era_alone(tmp_path, settings):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "ours.pth").write_text(
        f"import site; site.addsitedir({site.getsitepackages()[0]!r})"
    )
    python = tmp_path / "env/bin/python"
    install = [python, "-m", "pip", "install", "-q", "--no-compile", "apache-airflow-providers-fab"]
    subprocess.run(install, check=True)
    manager = "airflow.providers.fab.auth_manager.fab_auth_manager.FabAuthManager"
    overrides = {"AIRFLOW__CORE__AUTH_MANAGER": manager}
    airflow = LocalAirflow(
        tmp_path / "airflow", settings.home, free_port(), python=str(python), overrides=overrides
    )
    airflow.prepare()
    airflow.run("dags", "reserialize")
    subprocess.run(
        [python, Path(__file__).with_name("fab_users.py"), PASSWORD],
        env=airflow.environment,
        check=True,
    )
    with airflow.running():
        one = Api(airflow, 1, "one", PASSWORD)
        viewer = Api(airflow, user="viewer", password=PASSWORD)
        page = page_of(airflow, one).text
        assert 'id="release"' not in page and CURRENT.dataset in page
        assert HISTORICAL.dataset not in page
        assert start_the_backfill_dag(airflow, headers=one.headers).status_code == 403
        assert page_of(airflow, one, "plan?from=2020-06-01&to=2024-06-01").status_code == 403
        assert page_of(airflow, one, "plan?from=2024-06-01&to=2024-06-01").is_success
        assert page_of(airflow, one, "day/2020-06-01").status_code == 403
        assert page_of(airflow, one, "day/2024-06-01").is_success
        assert (
            ask_for_a_backfill(airflow, HISTORICAL.dag_id, headers=one.headers).status_code == 403
        )
        assert ask_for_a_backfill(airflow, headers=viewer.headers).status_code == 403
        assert ask_for_a_backfill(airflow, headers=one.headers).is_success
        page = page_of(airflow, viewer)
        assert page.is_success and 'id="release"' not in page.text


def test_the_button_restores_a_lost_file_and_never_a_withdrawn_day(browser, tmp_path):
    lost, withdrawn = yesterday(), yesterday() - timedelta(days=1)
    home = home_with(tmp_path / "home")
    for day in (withdrawn, lost):
        with_verdict(drawn(home, day))
        steps.publish(home, day)
    (tmp_path / "passwords.json").write_text(json.dumps({USER: PASSWORD}))
    airflow = LocalAirflow(tmp_path, home.home, free_port())
    airflow.prepare()
    with airflow.running(), logged_in(browser, airflow) as tab:
        api = Api(airflow)

        def states():
            return [run["state"] for run in api.runs(CURRENT.dag_id)]

        api.unpause(CURRENT.dag_id)
        wait_until(lambda: states() == ["success"], "the scheduled run", 300)
        withdrawals.carry_out(home, withdrawals.propose_day(home, withdrawn), "a test", "someone")
        public_file(home, lost).unlink()
        tab.goto(f"{airflow.url}/dp-pageviews/")
        assert tab.inner_text("#missing-days") == str(lost)
        tab.click("#release-missing")
        tab.get_by_text(f"{lost}: the backfill has started").wait_for()
        assert api.finished(*backfills_of(api)) == "success"
    assert public_file(home, lost).exists() and not public_file(home, withdrawn).exists()
