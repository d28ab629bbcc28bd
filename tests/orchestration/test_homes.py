"""Several homes, the DAG factory, and upstream's events."""

import sys
from datetime import UTC, date, datetime
from types import SimpleNamespace

import pytest
from airflow.sdk import Asset

from dp_pageviews.errors import UsageError
from dp_pageviews.monitoring.alerts import recent_alerts
from dp_pageviews.monitoring.homes_page import homes_page
from dp_pageviews.monitoring.page import Viewer
from dp_pageviews.orchestration.dags import make_dags
from dp_pageviews.orchestration.days import days_of_events, requested_day
from dp_pageviews.orchestration.home import home_settings
from dp_pageviews.orchestration.notifiers import FailureNotifier
from dp_pageviews.orchestration.operators import StepOperator
from dp_pageviews.settings.homes import all_homes
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, home_with, public_file, run_process
from tools.local_airflow import CHECKOUT

UPSTREAM = Asset("s3://lake/views")
SERIALISE = """
import json
from airflow.sdk import DAG, Asset
from airflow.serialization.serialized_objects import DagSerialization
from dags import alerts, backfill, release, rollups, watchdog
from dp_pageviews.orchestration.dags import make_dags
from dp_pageviews.orchestration.scheduling import BackfillsLast
dags = [dag for file in (alerts, backfill, release, rollups, watchdog) for dag in file.dags]
dags += make_dags("blog", "s3://no-such-bucket/blog", upstream=Asset("views"), daily=False)
dags.append(DAG("mine", default_args={"weight_rule": BackfillsLast()}))
for dag in dags:
    print(dag.dag_id, json.dumps(DagSerialization.to_dict(dag), sort_keys=True))
"""


@pytest.fixture
def homes(tmp_path, monkeypatch):
    found = {name: home_with(tmp_path / name) for name in ("news", "shop")}
    monkeypatch.delenv("DP_PAGEVIEWS_HOME", raising=False)
    monkeypatch.setenv("DP_PAGEVIEWS_HOMES", f"news={tmp_path}/news, shop={tmp_path}/shop")
    return found


def test_each_home_has_its_own_dags_tags_and_assets(homes, monkeypatch):
    monkeypatch.setenv("DP_PAGEVIEWS_SHOP_ERAS", "current")
    news, shop = ({dag.dag_id: dag for dag in make_dags(name)} for name in homes)
    kinds = ("current", "backfill", "rollups", "watchdog", "test_alert")
    assert list(shop) == [f"dp_pageviews_shop_{kind}" for kind in kinds] and len(news) == 7
    assert all(set(dag.tags) == {"dp-pageviews", "shop"} for dag in shop.values())
    (asset,) = shop["dp_pageviews_shop_current"].get_task("publish").outlets
    assert asset.uri == "dp-pageviews://shop/country_project_page"
    assert asset in shop["dp_pageviews_shop_rollups"].timetable.asset_condition.objects
    for task in (task for dag in shop.values() for task in dag.tasks):
        home = getattr(task, "home", None) or task.op_kwargs["home"]
        assert home_settings(home) == homes["shop"], task.task_id


@pytest.mark.parametrize(
    "variable", ["/data/news", "news=", "a=/x,a=/y", "default=/x", "a=sftp://u:s3cret@host/x"]
)
def test_a_wrong_variable_is_refused(monkeypatch, variable):
    monkeypatch.setenv("DP_PAGEVIEWS_HOMES", variable)
    with pytest.raises(UsageError) as refused:
        all_homes()
    assert "s3cret" not in str(refused.value)


def test_the_factory_refuses_a_name_without_a_home_and_an_unknown_era(homes):
    with pytest.raises(UsageError, match="Give 'blog' a home"):
        make_dags("blog")
    with pytest.raises(UsageError, match="is no era"):
        make_dags("news", eras=["modern"])


def test_an_operator_works_and_alerts_in_its_own_home(homes):
    with_verdict(drawn(homes["shop"]))
    task = StepOperator(task_id="publish", day=str(DAY), home="shop")
    task.execute({})
    assert [public_file(home).exists() for home in homes.values()] == [False, True]
    run = SimpleNamespace(dag_id="a_dag", run_id="1")
    FailureNotifier().notify({"dag_run": run, "ti": task, "task": task})
    assert [len(recent_alerts(home)) for home in homes.values()] == [0, 1]


def test_one_broken_home_leaves_the_other_on_the_page(homes):
    (homes["news"].home / "dp-pageviews.toml").write_text("[broken")
    page = homes_page([Viewer(home=home) for home in all_homes()], home_settings)
    news, shop = page.split('id="home-')[1:]
    assert "cannot be read" in news and "cannot be read" not in shop


def run_for(*extras):
    at = datetime(2024, 6, 10, 3, tzinfo=UTC)
    events = [SimpleNamespace(extra=extra, timestamp=at, asset=UPSTREAM) for extra in extras]
    run = SimpleNamespace(run_type="asset_triggered", logical_date=None, conf={}, run_after=at)
    return {"dag_run": run, "triggering_asset_events": {UPSTREAM: events}}


def test_events_release_the_days_that_they_name_and_no_other():
    assert requested_day(run_for({"day": "2024-06-01"})) == DAY
    several = run_for({"day": "2024-06-03"}, {"days": ["2024-06-01", "2024-06-03"]}, {})
    assert days_of_events(several, None) == [DAY, date(2024, 6, 3)]
    assert requested_day(run_for({}), days_before=2) == date(2024, 6, 8)
    for context, words in [
        (several, "a run releases one day"),
        (run_for({"rows": 5}), "No event of this run names a day"),
        (run_for({"day": 20240601}), "not a date"),
    ]:
        with pytest.raises(UsageError, match=words):
            requested_day(context)


@pytest.mark.slow
def test_all_dags_serialise_alike_in_two_processes(homes):
    command = [sys.executable, "-c", SERIALISE]
    first, second = (run_process(command, cwd=CHECKOUT) for _ in range(2))
    assert first.code == 0, first.output
    dags = [
        [line for line in run.output.splitlines() if '"dag"' in line] for run in (first, second)
    ]
    assert len(dags[0]) == 23 and dags[0] == dags[1] and " at 0x" not in first.output
