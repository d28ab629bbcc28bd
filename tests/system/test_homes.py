"""Three homes on one running Airflow: one follows an Asset, one's Spark fails, one is broken."""

import json
import re
from datetime import timedelta

import pytest

from dp_pageviews.ledger.draws import Ledger
from tests.support.airflow import Api, inbox
from tests.support.homes import DAY, home_with, public_file
from tests.support.inputs import write_day
from tests.support.servers import free_port, wait_until
from tests.system.test_backfills import PASSWORD, logged_in
from tools.local_airflow import CHECKOUT, USER, LocalAirflow

pytestmark = pytest.mark.extended
DAYS = [DAY, DAY + timedelta(1)]
OTHERS = """
from dp_pageviews.orchestration.dags import make_dags  # For Airflow.
make_dags("shop")
make_dags("blog")
"""


@pytest.fixture(scope="module")
def alerts():
    with inbox() as box:
        yield box


@pytest.fixture(scope="module")
def homes(tmp_path_factory, alerts):
    folder = tmp_path_factory.mktemp("homes")
    hook = f"alerts.webhook_url = 'http://127.0.0.1:{alerts.webhook_port}/hook'\n"
    homes = {name: home_with(folder / name, hook) for name in ("news", "blog")}
    homes["shop"] = home_with(folder / "shop", hook, 'conf."spark.driver.maxResultSize" = "1k"')
    (folder / "blog/dp-pageviews.toml").write_text("[broken")
    for day in DAYS:
        write_day(homes["news"], day)
    write_day(homes["shop"], DAY)
    return homes


@pytest.fixture(scope="module")
def airflow(tmp_path_factory, homes):
    """The manual's own DAG file is that of news."""
    folder = tmp_path_factory.mktemp("airflow")
    (folder / "passwords.json").write_text(json.dumps({USER: PASSWORD}))
    (folder / "dags").mkdir()
    code = re.findall(r"(?s)```python\n(.*?)```", (CHECKOUT / "docs/homes.md").read_text())
    (folder / "dags/news.py").write_text(code[0])
    (folder / "dags/others.py").write_text(OTHERS)
    overrides = {
        "AIRFLOW__CORE__DAGS_FOLDER": str(folder / "dags"),
        "AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION": "true",
        "DP_PAGEVIEWS_HOME": "",
        "DP_PAGEVIEWS_HOMES": ",".join(f"{name}={home.home}" for name, home in homes.items()),
        "DP_PAGEVIEWS_ERAS": "current",
    }
    local = LocalAirflow(folder, folder, free_port(), overrides=overrides)
    local.prepare()
    with local.running():
        yield local


@pytest.fixture(scope="module")
def api(airflow):
    return Api(airflow, dags=16)


def test_an_asset_releases_the_days_that_it_names_and_no_other(api, homes, alerts):
    api.unpause("dp_pageviews_news_current")
    assets = api("GET", "assets?limit=100")["assets"]
    (upstream,) = (asset["id"] for asset in assets if "lake" in asset["uri"])
    api("POST", "assets/events", asset_id=upstream, extra={"rows": 5})
    (nameless,) = wait_until(lambda: api.runs("dp_pageviews_news_upstream"), "the event's run")
    assert api.finished(nameless) == "failed"
    (alert,) = wait_until(lambda: [post for post in alerts.posts if "Wrong day" in post], "alert")
    assert alert.startswith("[news] ") and "names a day" in alert

    api("POST", "assets/events", asset_id=upstream, extra={"days": list(map(str, DAYS))})
    wait_until(lambda: len(api.runs("dp_pageviews_news_current")) == 2, "a run for each day")
    assert [api.finished(run) for run in api.runs("dp_pageviews_news_current")] == ["success"] * 2
    assert Ledger(homes["news"]).days() == DAYS and Ledger(homes["shop"]).days() == []
    assert all(public_file(homes["news"], day).exists() for day in DAYS)


def test_the_page_shows_each_home_and_the_cause_of_a_failed_job(browser, airflow, api, alerts):
    with logged_in(browser, airflow) as tab:
        tab.goto(f"{airflow.url}/dp-pageviews/homes/shop/")
        for field in ("first", "last"):
            tab.fill(f"[name={field}]", str(DAY))
        tab.get_by_text("Show the plan").click()
        tab.get_by_text("Release these days").click()
        (run,) = wait_until(lambda: api.runs("dp_pageviews_shop_backfill"), "the backfill")
        assert api.finished(run) == "failed"
        (alert,) = wait_until(lambda: [p for p in alerts.posts if "Backfill inc" in p], "alert")
        assert alert.startswith("[shop] ") and "spark.driver.maxResultSize" in alert

        tab.get_by_text("All homes").click()
        assert "maxResultSize" in tab.inner_text("#home-shop")
        assert "cannot be read" in tab.inner_text("#home-blog")
        assert f"Latest published day: {DAYS[1]}" in tab.inner_text("#home-news")
        tab.click("#home-shop h2 a")
        assert "Delivered" in tab.inner_text("#channels")
        tab.click(f"#answer a[href='day/{DAY}']")
        tab.get_by_text("Runbook: Aggregation failed").click()
        assert tab.inner_text("#aggregation-failed") == "Aggregation failed"
        tab.goto(f"{airflow.url}/dp-pageviews/homes/news/day/{DAY}")
        run_link = tab.get_by_text("Open the DAG run").evaluate("link => link.href")
        assert run_link.startswith(f"{airflow.url}/dags/dp_pageviews_news_current/runs/")
