import json
import shutil
import subprocess
from datetime import UTC, datetime, time, timedelta

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from dp_pageviews import steps
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.watchdog import run_checks
from dp_pageviews.policy.eras import CURRENT, yesterday
from tests.support.draws import drawn, with_verdict
from tests.support.homes import home_with
from tests.test_docs import anchors_in
from tools.local_airflow import CHECKOUT

RULES = CHECKOUT / "deploy/prometheus/rules.yml"


def metrics_of(cli, home):
    text = cli(home, "status", "--prometheus").output
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)
    samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
    return {s.name: s.value for s in samples if s.labels in ({}, {"dataset": CURRENT.dataset})}


def firing(folder, metrics, hours):
    """Checks with promtool that exactly the named alerts fire, if the metrics stay as they are."""
    now = metrics.get("dp_pageviews_status_timestamp_seconds", 0)
    series = [  # promtool's clock starts at 0.
        {"series": name, "values": f"{value - now * ('timestamp' in name):.0f}+0x300"}
        for name, value in metrics.items()
    ]

    def check(*names):
        samples = [{"labels": f'{{alertname="DpPageviews{name}"}}', "value": 1} for name in names]
        query = {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "exp_samples": samples,
        }
        test = {
            "interval": "1m",
            "input_series": series,
            "promql_expr_test": [query | {"eval_time": f"{hours}h"}],
        }
        (folder / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
        subprocess.run(["promtool", "test", "rules", folder / "test.yml"], check=True)

    return check


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_the_metrics_and_the_alerts_that_they_raise(tmp_path, cli):
    home = home_with(tmp_path, "alerts.due_hour = 0\ninput.retention_days = 8\n")
    first = yesterday() - timedelta(days=2)
    with_verdict(drawn(home, first), drop_rate_target="warning")
    steps.publish(home, first)
    Activity(home).note_failure(yesterday(), "aggregate", "A file is damaged.")
    metrics = metrics_of(cli, home)
    assert {name.removeprefix("dp_pageviews_"): value for name, value in metrics.items()} == {
        "last_published_day_timestamp_seconds": datetime.combine(first, time(), UTC).timestamp(),
        "missing_releases": 2,
        "failed_releases": 1,
        "input_expires_in_seconds": 6 * 86_400,
        "problems": 3,
        "failed_rollups": 0,
        "watchdog_last_run_timestamp_seconds": 0,
        "status_timestamp_seconds": metrics["dp_pageviews_status_timestamp_seconds"],
    }
    metrics["dp_pageviews_failed_rollups"] = 1
    firing(tmp_path, metrics, 1)(
        "DaysMissing", "DayFailed", "InputAboutToExpire", "RollupFailed", "WatchdogSilent"
    )

    for day in (first + timedelta(days=1), yesterday()):
        with_verdict(drawn(home, day))
        steps.publish(home, day)
    run_checks(home, datetime.now(UTC)).keep(home)
    firing(tmp_path, metrics_of(cli, home), 1)()
    firing(tmp_path, metrics_of(cli, home), 4)("WatchdogSilent", "MetricsMissing")
    firing(tmp_path, {}, 1)("MetricsMissing")


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_one_stopped_host_among_two_and_any_other_problem_raise_alerts(tmp_path):
    metric = "dp_pageviews_status_timestamp_seconds"
    running = {"series": f'{metric}{{instance="a"}}', "values": "0+60x300"}
    stopped = {"series": f'{metric}{{instance="b"}}', "values": "0+60x10 stale"}
    problem = {"series": 'dp_pageviews_problem{kind="Checksum mismatch"}', "values": "1+0x300"}
    expected = ['{alertname="DpPageviewsMetricsMissing",instance="b"}']
    expected.append('{alertname="DpPageviewsProblem"}')
    query = {
        "expr": 'count by (alertname, instance) (ALERTS{alertstate="firing"})',
        "eval_time": "2h",
        "exp_samples": [{"labels": labels, "value": 1} for labels in expected],
    }
    series = [running, stopped, problem]
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [query]}
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
    subprocess.run(["promtool", "test", "rules", tmp_path / "test.yml"], check=True)


def test_a_named_homes_metrics_carry_its_name(cli, settings, monkeypatch):
    monkeypatch.setenv("DP_PAGEVIEWS_HOMES", f"news={settings.home}/,shop=/elsewhere")
    families = text_string_to_metric_families(cli(settings, "status", "--prometheus").output)
    assert {sample.labels["home"] for family in families for sample in family.samples} == {"news"}


def test_each_rule_links_to_an_entry_of_the_runbook():
    rules = yaml.safe_load(RULES.read_text())["groups"][0]["rules"]
    anchors = {rule["annotations"]["runbook_url"].partition("runbook.md#")[2] for rule in rules}
    assert len(anchors) == len(rules) and anchors <= anchors_in(CHECKOUT / "docs/runbook.md")
