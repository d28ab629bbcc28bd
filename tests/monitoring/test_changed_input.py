"""Upstream restates a day that is published."""

import json
from datetime import UTC, datetime, time, timedelta

import pytest

from dp_pageviews import steps
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.monitoring.findings import INPUT_CHANGED
from dp_pageviews.monitoring.watchdog import run_checks
from tests.support.homes import DAY, public_file
from tests.support.inputs import hour_file, rewrite, write_day

pytestmark = pytest.mark.slow


def alerts_sent(settings, days_after=1):
    """Runs the watchdog, and returns what it sends about changed input."""
    watch = run_checks(settings, datetime.combine(DAY + timedelta(days_after), time(1), UTC))
    sent = [alert for alert in watch.unsent() if alert.kind == INPUT_CHANGED]
    for alert in sent:
        watch = watch.after_sending(alert)
    watch.keep(settings)
    return sent


def test_a_change_is_told_once_with_its_choices_and_a_rename_is_not(tasks_here, cli, settings):
    write_day(settings, DAY)
    steps.run(settings, DAY)
    published = public_file(settings).read_bytes()
    keep = ("keep", "--day", DAY, "--reason", "Only bots were removed")
    file = hour_file(settings, DAY, 7).rename(hour_file(settings, DAY, 7, "compacted.parquet"))
    assert alerts_sent(settings) == [] and cli(settings, *keep).code == 2

    rewrite(file, lambda rows: rows[1:])
    (alert,) = alerts_sent(settings)
    assert all(word in alert.advice for word in ("keep", "withdraw", "redraw", "adds ρ=0.015"))
    assert alerts_sent(settings, days_after=3) == []

    assert cli(settings, *keep).code == 0
    draw = Ledger(settings).latest(DAY)
    assert "Only bots" in (draw.path / "input-since.json").read_text()
    file = file.rename(hour_file(settings, DAY, 7))
    (day,) = json.loads(cli(settings, "status", "--json").output)["days"]
    assert not day["input_changed"] and alerts_sent(settings) == []
    assert public_file(settings).read_bytes() == published

    rewrite(file, lambda rows: rows[1:])
    assert len(alerts_sent(settings)) == 1
    redraw = ("--day", DAY, "--reason", "A private reason", "--note", "Bots <b>removed", "--yes")
    assert cli(settings, "redraw", *redraw).code == 0
    assert alerts_sent(settings) == []
    described = public_file(settings).with_suffix(".json").read_text()
    assert json.loads(described)["note"] == "Bots <b>removed" and "private reason" not in described
    assert "Bots &lt;b&gt;removed" in public_file(settings).with_name("index.html").read_text()
