"""One story, told in order against a running scheduler, triggerer and API server."""

import re
import shutil
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import httpx
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.policy.eras import CURRENT, HISTORICAL, PRE_2017, days_between, yesterday
from tests.support.airflow import Api, inbox
from tests.support.database import INITDB, postgresql
from tests.support.draws import drawn
from tests.support.homes import DAY, HISTORICAL_DAY, PRE_2017_DAY, home_with, public_file
from tests.support.inputs import ACTOR, hour_file, small_cells, view, write_day
from tests.support.servers import free_port, wait_until
from tools.local_airflow import USER, LocalAirflow

pytestmark = pytest.mark.extended
WATCHDOG = "dp_pageviews_watchdog"
BACKFILL = list(days_between(DAY, DAY + timedelta(days=4)))
MARKER = "planted-marker"
PLANTED_CELL = ("en.wikipedia", 1, "CN", 79_193)  # Protected, so no noisy count can equal it.
SCRIPT = "<script>document.title='taken'</script>"


@pytest.fixture(scope="module")
def alerts():
    with inbox() as box:
        yield box


@pytest.fixture(scope="module")
def home(tmp_path_factory, alerts):
    toml = f"""
        airflow.poll_seconds = 1
        alerts.due_hour = 0
        alerts.email_to = ["on-call@localhost"]
        alerts.webhook_url = "http://127.0.0.1:{alerts.webhook_port}/hook"
    """
    return home_with(tmp_path_factory.mktemp("home"), toml)


@pytest.fixture(scope="module")
def airflow(tmp_path_factory, home, alerts):
    """On PostgreSQL where it is installed, since SQLite turns some concurrent writers away."""
    with postgresql() if INITDB else nullcontext({}) as database:
        overrides = {
            **database,
            "AIRFLOW_CONN_SMTP_DEFAULT": alerts.smtp_connection,
            "TZ": "<+14>-14",
        }
        local = LocalAirflow(
            tmp_path_factory.mktemp("airflow"), home.home, free_port(), overrides=overrides
        )
        local.prepare()
        with local.running():
            yield local


@pytest.fixture(scope="module")
def api(airflow):
    return Api(airflow)


@pytest.fixture(scope="module")
def last_day():
    if f"{datetime.now(UTC):%R}" > "23:45":
        wait_until(lambda: datetime.now(UTC).hour == 0, "midnight, which would start a run", 1000)
    return yesterday()


def write_planted_day(home, day):
    cells = small_cells()
    write_day(home, day, pd.concat([cells, pd.DataFrame([PLANTED_CELL], columns=cells.columns)]))
    marked = view(MARKER, country=MARKER, flag=MARKER)
    pq.write_table(pa.Table.from_pylist([marked], ACTOR), hour_file(home, day, 1, "more.parquet"))


def task_logs(airflow, pattern="*"):
    return "".join(
        path.read_text() for path in airflow.folder.glob(f"logs/dag_id=*/*/task_id={pattern}/*")
    )


def assert_one_draw(home, day):
    (draw,) = Ledger(home).draws(day)
    assert public_file(home, day).read_bytes() == draw.counts()
    return draw


def test_the_watchdog_notices_a_paused_dag(last_day, api, alerts):
    api.finished(wait_until(lambda: api.runs(WATCHDOG), "the watchdog")[0])
    for received in (alerts.emails, alerts.posts):
        assert f"Day late, {last_day}" in received[0] and f"/dags/{WATCHDOG}/runs/" in received[0]
    assert "on-call@localhost" in alerts.emails[0]


def test_an_operator_can_send_a_test_alert(api, alerts):
    """The connection names no sender."""
    assert api.finished(api.trigger("dp_pageviews_test_alert")) == "success"
    assert all("Test alert" in "".join(received) for received in (alerts.emails, alerts.posts))


def test_a_scheduled_run_defers_until_the_last_hour_and_overtakes_a_backfill(
    airflow, api, home, last_day
):
    for day in (*BACKFILL, last_day):
        write_planted_day(home, day)
    marker = hour_file(home, last_day, 23, "_SUCCESS")
    marker.unlink()
    api.unpause(CURRENT.dag_id)
    (daily,) = wait_until(api.runs, "the scheduled run")
    assert (daily["run_type"], daily["logical_date"][:10]) == ("scheduled", str(last_day))
    wait_until(lambda: api.tasks(daily)["wait_for_pageviews"]["state"] == "deferred", "deferral")
    assert "waiting for hour 23 of" in task_logs(airflow, "wait_for_pageviews")

    backfill = api.backfill(BACKFILL[0], BACKFILL[-1])
    wait_until(
        lambda: "reading the public" in task_logs(airflow, "aggregate"), "the backfill's first job"
    )
    assert Ledger(home).draws(last_day) == []
    marker.touch()
    runs = api.backfill_runs(backfill)

    assert [api.finished(run) for run in (daily, *runs)] == ["success"] * 6
    order = sorted(
        (*BACKFILL, last_day), key=lambda day: assert_one_draw(home, day).record.drawn_at
    )
    assert order.index(last_day) <= 2
    jobs = sorted(
        (t["start_date"], t["end_date"])
        for t in (api.tasks(run)["aggregate"] for run in (daily, *runs))
    )
    assert all(one[1] <= following[0] for one, following in pairwise(jobs))
    events = api("GET", "assets/events")["asset_events"]
    assert {event["extra"]["day"] for event in events} == {str(day) for day in order}


def test_a_cleared_task_and_a_second_backfill_need_no_input_and_change_nothing(
    airflow, api, home, last_day
):
    before = {day: assert_one_draw(home, day) for day in (*BACKFILL, last_day)}
    shutil.rmtree(home.home / "input")
    public_file(home, BACKFILL[2]).unlink()
    (daily,) = (run for run in api.runs() if run["run_type"] == "scheduled")
    api(
        "POST",
        f"dags/{CURRENT.dag_id}/clearTaskInstances",
        dag_run_id=daily["dag_run_id"],
        task_ids=["aggregate"],
        include_downstream=True,
        only_failed=False,
        dry_run=False,
    )
    runs = api.backfill_runs(api.backfill(BACKFILL[0], BACKFILL[-1]))
    assert [api.finished(run) for run in (daily, *runs)] == ["success"] * 6
    assert [api.tasks(run)["aggregate"]["try_number"] for run in (daily, *runs)] == [2] * 6
    assert {day: assert_one_draw(home, day) for day in before} == before
    assert task_logs(airflow, "aggregate").count("Spark-Submit cmd") == 6


def test_manual_runs_release_the_right_day_or_fail_at_once(airflow, api, home, alerts, last_day):
    now = datetime.now(UTC)
    for era in (HISTORICAL, PRE_2017):
        api.unpause(era.dag_id)
    write_day(home, HISTORICAL_DAY, small_cells(views=2400))
    damaged = hour_file(home, HISTORICAL_DAY, 5)  # In a page, so that only a worker finds it.
    damaged.write_bytes(b"PAR1" + MARKER.encode() + damaged.read_bytes()[4 + len(MARKER) :])
    drawn(home, PRE_2017_DAY, titles=[f"{SCRIPT}\t"])
    airflow.run(
        "dags", "trigger", CURRENT.dag_id, "--logical-date", f"{DAY}T09:00:00Z", "--run-id", "cli"
    )
    good = {
        "cli": DAY,
        api.trigger(CURRENT.dag_id)["dag_run_id"]: last_day,
        api.trigger(CURRENT.dag_id, now.isoformat())["dag_run_id"]: last_day,
    }
    failing = {
        ("choose_day", f"belongs to the DAG {HISTORICAL.dag_id}"): api.trigger(
            CURRENT.dag_id, f"{HISTORICAL_DAY}T00:00:00Z"
        ),
        ("choose_day", "is not over yet"): api.trigger(CURRENT.dag_id, day=str(now.date())),
        ("aggregate", "hour=5/part-0.parquet is damaged"): api.trigger(
            HISTORICAL.dag_id, now.isoformat(), day=str(HISTORICAL_DAY)
        ),
        ("validate", "failed validation: column_count"): api.trigger(
            PRE_2017.dag_id, f"{PRE_2017_DAY}T00:00:00Z"
        ),
    }
    for run_id, day in good.items():
        run = {"dag_id": CURRENT.dag_id, "dag_run_id": run_id}
        assert api.finished(run) == "success"
        assert api.xcoms(run) == {("choose_day", "return_value"): str(day)}
    for (step, message), run in failing.items():
        assert api.finished(run) == "failed"
        task = api.tasks(run)[step]
        assert (task["state"], task["try_number"]) == ("failed", 1)
        for received in (alerts.emails, alerts.posts):
            (alert,) = wait_until(lambda: [a for a in received if message in a], message, 60)  # noqa: B023
            assert f"Step: {step}" in alert and "What to do" in alert
            assert f"{airflow.url}/dags/{run['dag_id']}/runs/manual" in alert
    assert {run["run_type"] for era in (HISTORICAL, PRE_2017) for run in api.runs(era.dag_id)} == {
        "manual"
    }


def test_nothing_private_leaves_the_private_folder(airflow, api, home, alerts):
    public = [
        path.read_text()
        for path in (home.home / "public").rglob("*")
        if path.is_file() and path.suffix not in (".parquet", ".gz")
    ]
    runs = [run for era in (CURRENT, HISTORICAL, PRE_2017) for run in api.runs(era.dag_id)]
    xcoms = [str(api.xcoms(run)) for run in runs]
    logs = task_logs(airflow)
    assert len(public) > 12 and "committed draw 1" in logs
    assert not re.search(r"org\.apache\.|py4j|pyarrow", logs)
    counted = small_cells()["views"].sum()
    totals = (PLANTED_CELL[-1], counted, counted + PLANTED_CELL[-1], counted + PLANTED_CELL[-1] + 1)
    numbers = "|".join(f"{n}|{n:,}" for n in totals)
    secret = re.compile(rf'{MARKER}|(?<![\w.:/-])(?<!pid":)(?:{numbers})(?![\w/-])')
    assert secret.search(f"there were {counted:,} views.")
    assert not [
        found[0]
        for text in (*public, *xcoms, logs, *alerts.emails, *alerts.posts)
        if (found := secret.search(text))
    ]
    assert list((home.paths.private / "scratch").iterdir()) == []


@pytest.mark.parametrize("route", ["", f"day/{DAY}", "docs", "openapi.json"])
def test_the_on_call_page_needs_a_login(airflow, api, route):
    url = f"{airflow.url}/dp-pageviews/{route}"
    exists = "day" in route or not route
    assert httpx.get(url).status_code == (401 if exists else 404)
    assert httpx.get(url, cookies={"_token": "forged"}).status_code in (
        (401, 403) if exists else (401, 403, 404)
    )
    assert httpx.get(url, headers=api.headers, timeout=60).status_code == (200 if exists else 404)


def test_the_on_call_page_inside_airflows_ui(airflow, api, home, browser):
    Activity(home).note_failure(DAY + timedelta(days=9), "aggregate", SCRIPT)
    with browser.new_context(color_scheme="dark") as context:
        tab = context.new_page()
        tab.goto(f"{airflow.url}/dp-pageviews/day/{DAY}")
        tab.fill("[name=username]", USER)
        tab.fill("[name=password]", airflow.password)
        tab.click("[type=submit]")
        tab.wait_for_url(f"{airflow.url}/dp-pageviews/day/{DAY}")
        tab.goto(f"{airflow.url}/dp-pageviews/")
        tab.click("#answer >> text=Runbook: Aggregation failed")
        assert tab.inner_text(":target") == "Aggregation failed"
        tab.goto(airflow.url)
        tab.click("a[href$='/plugin/dp-pageviews']")
        page = tab.frame_locator("iframe")

        answer = page.locator("#answer").inner_text()
        assert answer.startswith("Something is wrong") and SCRIPT in answer
        assert page.locator("html").evaluate("html => html.style.colorScheme") == "dark"
        assert page.locator(f".month a.failed[href$='{HISTORICAL_DAY}']").count() == 1
        assert page.locator(".month a.missing").count() > 100 and page.locator("svg").count() >= 4

        page.locator(f".month a[href$='{BACKFILL[1]}']").dispatch_event("click")
        assert "passed" in page.locator("tr", has_text="noise_scale").inner_text()
        page.get_by_text("Open the DAG run").click()
        tab.wait_for_url(f"**/dags/{CURRENT.dag_id}/runs/backfill__*")
        tab.get_by_text("wait_for_public_counts").first.wait_for()
