import asyncio
import re
import sys
import time
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pendulum
import pytest
from airflow.sdk.exceptions import AirflowException, AirflowFailException, TaskDeferred
from airflow.timetables.base import TimeRestriction

from dags import backfill, release, rollups, watchdog
from dp_pageviews.monitoring.alerts import Alert, recent_alerts
from dp_pageviews.orchestration import notifiers
from dp_pageviews.orchestration.days import days_picked, requested_day
from dp_pageviews.orchestration.operators import StepOperator
from dp_pageviews.orchestration.scheduling import SPARK_POOL, BackfillsLast, midnight
from dp_pageviews.orchestration.sensors import InputSensor, InputTrigger
from dp_pageviews.policy.eras import yesterday
from tests.support.airflow import inbox
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, home_with, public_file, run_process
from tests.support.inputs import write_day
from tests.support.servers import free_port
from tools.local_airflow import CHECKOUT, LocalAirflow

RELEASES = {dag.dag_id.removeprefix("dp_pageviews_"): dag for dag in release.dags}
(BACKFILL,) = backfill.dags
TODAY = date(2025, 3, 10)


@pytest.mark.parametrize(
    "dag", [*RELEASES.values(), *watchdog.dags, *rollups.dags], ids=lambda dag: dag.dag_id
)
def test_every_dag_keeps_the_on_call_policy(dag):
    assert dag.description and dag.doc_md and not dag.catchup
    assert set(dag.params) <= {"day"}  # No privacy parameter can be set for a run.
    for task in dag.tasks:
        assert task.doc_md and task.retries and task.on_failure_callback, task.task_id


@pytest.mark.parametrize("dag", RELEASES.values(), ids=lambda dag: dag.dag_id)
def test_the_flow_of_a_release(dag):
    upstream = {task.task_id: task.upstream_task_ids - {"choose_day"} for task in dag.tasks}
    assert upstream["aggregate"] == {"wait_for_pageviews", "wait_for_public_counts"}
    assert (upstream["validate"], upstream["publish"]) == ({"aggregate"}, {"validate"})
    aggregate = dag.get_task("aggregate")
    assert aggregate.pool == SPARK_POOL and aggregate.retry_exponential_backoff > 1


@pytest.mark.parametrize(
    ("dag", "first", "last"),
    [
        (RELEASES["pre_2017"], "2015-07-01", "2017-02-08"),
        (RELEASES["historical"], "2017-02-09", "2023-02-05"),
        (RELEASES["current"], "2023-02-06", "2024-01-01"),
    ],
)
def test_a_backfill_of_all_time_covers_just_the_era(dag, first, last):
    everything = TimeRestriction(midnight(date(2010, 1, 1)), midnight(date(2024, 1, 1)), True)

    def run_after(day):
        start = midnight(date.fromisoformat(day))
        interval = SimpleNamespace(start=start, end=start + timedelta(days=1))
        return dag.timetable.next_dagrun_info(
            last_automated_data_interval=interval, restriction=everything
        )

    run = dag.timetable.next_dagrun_info(last_automated_data_interval=None, restriction=everything)
    # Airflow names a backfill's run after `run_after`, so that lies within the day.
    assert str(run.logical_date.date()) == str(run.run_after.date()) == first
    assert run_after(str(date.fromisoformat(last) - timedelta(days=1))) and not run_after(last)


@pytest.mark.parametrize(
    ("run_type", "logical", "conf", "day"),
    [
        ("scheduled", "2025-03-09T00:00Z", {}, "2025-03-09"),
        ("backfill", "2024-06-01T00:00Z", {"day": "2024-01-01"}, "2024-06-01"),
        ("manual", "2024-06-01T23:59Z", {"day": None}, "2024-06-01"),
        ("manual", "2024-06-02T01:00+02:00", {}, "2024-06-01"),
        ("manual", "2024-06-01T00:00Z", {"day": "2024-01-01"}, "2024-01-01"),
        ("manual", "2025-03-10T08:00Z", {}, "2025-03-09"),
        ("manual", None, None, "2025-03-09"),
    ],
)
def test_the_day_of_a_run(monkeypatch, run_type, logical, conf, day):
    monkeypatch.setattr("dp_pageviews.orchestration.days.today", lambda: TODAY)
    logical = logical and datetime.fromisoformat(logical)
    run = SimpleNamespace(
        run_type=run_type,
        logical_date=logical,
        conf=conf,
        run_after=datetime(2025, 3, 10, 8, tzinfo=UTC),
    )
    assert str(requested_day({"dag_run": run})) == day


@pytest.mark.parametrize(
    "zone",
    [
        *("Pacific/Honolulu", "America/Los_Angeles", "America/St_Johns", "UTC", "Europe/Berlin"),
        *("Asia/Kathmandu", "Asia/Tokyo", "Pacific/Auckland", "Pacific/Chatham"),
    ],
)
@pytest.mark.parametrize("first", [date(2024, 12, 14), date(2024, 3, 8), date(2024, 10, 25)])
def test_the_days_picked_in_any_zone_are_the_days_released(zone, first):
    """Two of the ranges span a change of summer time."""
    last = first + timedelta(days=3)
    start = datetime(*first.timetuple()[:3], tzinfo=ZoneInfo(zone))
    end = datetime(*last.timetuple()[:3], 23, 59, 59, 999_000, tzinfo=ZoneInfo(zone))
    assert days_picked(pendulum.instance(start), pendulum.instance(end)) == (first, last)


def test_other_times_than_whole_days_keep_airflows_own_meaning():
    midnights = midnight(DAY), midnight(DAY + timedelta(days=2))
    assert days_picked(*midnights) is None
    assert days_picked(midnights[0] + timedelta(minutes=7), midnights[1]) is None


def test_only_a_passing_fault_is_retried(settings, monkeypatch):
    monkeypatch.setenv("DP_PAGEVIEWS_HOME", str(settings.home))
    publish, draw = StepOperator(task_id="publish", day=str(DAY)), drawn(settings)
    with pytest.raises(AirflowFailException, match="not passed validation"):
        publish.execute({})
    with_verdict(draw)
    (settings.home / "public").write_text("not a folder, for now")
    with pytest.raises(AirflowException, match="Not a directory") as raised:
        publish.execute({})
    assert not isinstance(raised.value, AirflowFailException)


def test_a_sensor_that_gives_up_says_what_is_missing(settings, monkeypatch):
    monkeypatch.setenv("DP_PAGEVIEWS_HOME", str(settings.home))
    event = asyncio.run(anext(InputTrigger("pageviews", str(DAY), time.time()).run()))
    sensor = InputSensor(task_id="wait", source="pageviews", day=str(DAY))
    with pytest.raises(AirflowFailException, match=r"all 24 hours of.*--from-hourly"):
        sensor.resume({}, event.payload)


def test_a_manual_run_does_not_wait_for_views_that_are_gone(settings, monkeypatch):
    monkeypatch.setenv("DP_PAGEVIEWS_HOME", str(settings.home))
    context = {"dag_run": SimpleNamespace(run_type="manual", dag_id="a_dag", run_id="1")}
    with pytest.raises(AirflowFailException, match=r"does not wait.*from_hourly"):
        InputSensor(task_id="wait", source="pageviews", day=str(DAY)).execute(context)
    with pytest.raises(TaskDeferred):
        InputSensor(task_id="wait", source="pageviews", day=str(yesterday())).execute(context)


def test_the_daily_run_goes_before_a_reprocessed_day_and_any_backfill():
    run_ids = [f"scheduled__{yesterday()}T23:59", "manual__1", f"scheduled__{DAY}", "backfill__1"]
    weights = [BackfillsLast().get_weight(SimpleNamespace(run_id=each)) for each in run_ids]
    assert weights == sorted(set(weights), reverse=True)
    assert max(task.priority_weight for task in BACKFILL.tasks) < weights[2]


def test_only_the_summary_of_a_backfill_alerts_and_no_privacy_parameter_can_be_set():
    assert set(BACKFILL.params) == {"from", "to", "from_hourly", "only"}
    assert [task.task_id for task in BACKFILL.tasks if task.on_failure_callback] == ["summary"]
    assert BACKFILL.get_task("batch.aggregate").pool == SPARK_POOL


def test_an_alert_reaches_the_page_with_no_channel_and_past_a_broken_one(tmp_path, monkeypatch):
    alert = Alert(kind="Day late", days=str(DAY), step="watchdog", problem="Late.", advice="Look.")
    context = {"dag_run": SimpleNamespace(dag_id="a_dag", run_id="a run")}
    assert notifiers.send(home_with(tmp_path), alert, context)
    with inbox() as box:
        monkeypatch.setenv(
            "AIRFLOW_CONN_SMTP_DEFAULT",
            box.smtp_connection.replace(str(box.smtp_port), str(free_port())),
        )
        toml = f"""
            alerts.email_to = ["on-call@localhost"]
            alerts.webhook_url = "http://127.0.0.1:{box.webhook_port}"
        """
        assert not notifiers.send(home_with(tmp_path, toml), alert, context)
    assert len(box.posts) == 1 and box.posts[0].endswith("/dags/a_dag/runs/a%20run")
    assert [found.kind for found in recent_alerts(home_with(tmp_path))] == ["Day late"] * 2


def test_a_failure_is_reported_even_while_the_settings_cannot_be_read(tmp_path, monkeypatch):
    (tmp_path / "dp-pageviews.toml").write_text("[broken")
    monkeypatch.setenv("DP_PAGEVIEWS_HOME", str(tmp_path))
    run = SimpleNamespace(dag_id="a_dag", run_id="1")
    task = SimpleNamespace(task_id="look_for_trouble")
    with inbox() as box:
        channels = f'{{"webhook_url": "http://127.0.0.1:{box.webhook_port}"}}'
        monkeypatch.setenv("DP_PAGEVIEWS_ALERTS", channels)
        notifiers.FailureNotifier().notify({"dag_run": run, "ti": task})
    assert len(box.posts) == 1 and "Watchdog failed" in box.posts[0]


@pytest.mark.parametrize(
    ("task_id", "step", "kind", "days"),
    [
        ("group.check", "validate", "Validation failed", str(DAY)),
        ("group.publish", None, "Publishing failed", str(DAY)),
        ("copy_to_mirror", None, "Task failed", "no single day"),
    ],
)
def test_a_failure_in_a_dag_of_your_own_is_named_for_its_step(
    settings, monkeypatch, task_id, step, kind, days
):
    monkeypatch.setenv("DP_PAGEVIEWS_HOME", str(settings.home))
    task = StepOperator(task_id=task_id, step=step, day=str(DAY))
    run = SimpleNamespace(dag_id="a_dag", run_id="1")
    notifiers.FailureNotifier().notify({"dag_run": run, "ti": task, "task": task})
    assert [(alert.kind, alert.days) for alert in recent_alerts(settings)] == [(kind, days)]


@pytest.mark.slow
@pytest.mark.extended
def test_the_manuals_dag_of_your_own_releases_a_day(settings, tmp_path):
    code = re.findall(r"(?s)```python\n(.*?)```", (CHECKOUT / "docs/interface.md").read_text())[-1]
    (tmp_path / "dags").mkdir()
    (tmp_path / "dags/mine.py").write_text(code)
    write_day(settings, DAY)
    overrides = {"AIRFLOW__CORE__DAGS_FOLDER": str(tmp_path / "dags")}
    airflow = LocalAirflow(tmp_path / "airflow", settings.home, overrides=overrides)
    airflow.prepare()
    airflow.run("dags", "test", "my_pageviews", str(DAY))
    assert public_file(settings).exists()


@pytest.mark.slow
def test_airflows_own_processes_load_none_of_the_heavy_libraries():
    script = (
        "import sys, dags.release, dags.watchdog, dags.rollups, dags.alerts, dags.backfill\n"
        "import plugins.dp_pageviews_oncall\n"
        "heavy = {'tmlt', 'great_expectations', 'pyspark', 'scipy', 'flint', 'pycountry'}\n"
        "heavy |= {'pandas', 'pyarrow', 'duckdb', 'maxminddb', 'dp_pageviews.privacy.accounting'}\n"
        "sys.exit(sorted(heavy & sys.modules.keys()) or 0)"
    )
    result = run_process([sys.executable, "-c", script], cwd=CHECKOUT)
    assert result.code == 0, result.output
