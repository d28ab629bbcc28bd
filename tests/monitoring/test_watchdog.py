import shutil
from datetime import UTC, datetime, time, timedelta

import pytest

from dp_pageviews import steps
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.checksums import verify_files
from dp_pageviews.monitoring.page import Viewer, overview_page
from dp_pageviews.monitoring.status import Status
from dp_pageviews.monitoring.watchdog import run_checks
from dp_pageviews.policy.eras import yesterday
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, home_with, public_file
from tests.support.site import site_home


def at(days_after, hour=12):
    return datetime.combine(DAY + timedelta(days=days_after), time(hour), UTC)


def findings(settings, now):
    return {alert.kind: alert.days for alert in run_checks(settings, now).findings}


@pytest.fixture
def draw(settings):
    draw = with_verdict(drawn(settings))
    steps.publish(settings, DAY)
    return draw


def test_yesterday_is_late_from_the_set_hour(settings, draw):
    assert findings(settings, at(1)) == findings(settings, at(2, hour=11)) == {}
    assert findings(settings, at(2)) == {"Day late": "2024-06-02"}
    assert findings(home_with(settings.home, "alerts.due_hour = 13"), at(2)) == {}


def test_gaps_grow_more_urgent_as_their_input_runs_out(settings, draw):
    settings = home_with(settings.home, "alerts.first_day = 2024-05-30")
    assert findings(settings, at(91)) == {
        "Days missing, input expired": "2024-05-30 to 2024-05-31, 2024-06-02",
        "Days missing, input about to expire": "2024-06-03 to 2024-06-09",
        "Days missing, input expires soon": "2024-06-10 to 2024-07-02",
        "Days missing": "2024-07-03 to 2024-08-29",
        "Day late": "2024-08-30",
    }
    urgent = [alert.kind for alert in run_checks(settings, at(91)).findings if alert.is_urgent]
    assert urgent == ["Days missing, input about to expire"]


def test_a_finding_is_sent_once_and_then_daily(settings, draw):
    settings = home_with(settings.home, "alerts = { first_day = 2024-05-31, due_hour = 23 }")
    watch = run_checks(settings, at(1, hour=1))
    (alert,) = watch.unsent()
    watch.after_sending(alert).keep(settings)
    assert run_checks(settings, at(1, hour=22)).unsent() == []
    assert [again.subject for again in run_checks(settings, at(2, hour=1)).unsent()] == [
        alert.subject
    ]


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.write_bytes(file.read_bytes().replace(b"US", b"UK")),
        lambda file: file.unlink(),
        lambda file: file.with_name("SHA256SUMS").write_text(""),
    ],
    ids=["edited", "deleted", "unlisted"],
)
def test_an_altered_file_is_noticed_until_it_is_restored(settings, draw, damage):
    run_checks(settings, at(1)).keep(settings)
    damage(public_file(settings))
    assert findings(settings, at(1))["Checksum mismatch"] == str(DAY)
    steps.publish(settings, DAY)
    assert findings(settings, at(1)) == {}


def test_a_lost_ledger_is_noticed(settings, draw):
    shutil.rmtree(settings.paths.private)
    assert findings(settings, at(1)) == {"Ledger record missing": str(DAY)}


def test_a_day_that_is_released_during_a_round_raises_no_alarm(settings):
    status = Status(settings)
    with_verdict(drawn(settings))
    steps.publish(settings, DAY)
    assert verify_files(settings, status, {}, most_hashed=10) == ({}, [])


def test_a_mistyped_year_does_not_make_every_day_since_then_missing(settings):
    recent, activity = yesterday() - timedelta(days=2), Activity(settings)
    for day in (DAY, recent):
        activity.note_failure(day, "aggregate", "There is no input.")
    assert Status(settings).expected_days()[0] == recent
    page = overview_page(settings, Viewer(may_release=True))
    assert f'data-missing=\'["{recent}", ' in page and f"<b>{DAY}</b></a>: aggregate" in page


def test_a_site_is_not_told_to_use_the_hourly_table(settings, tmp_path_factory):
    site = site_home(tmp_path_factory.mktemp("site"))
    for home in (settings, site):
        drawn(home)
        alerts = {alert.kind: alert for alert in run_checks(home, at(100)).findings}
        advice = alerts["Days missing, input expired"].advice
        assert ("--from-hourly" in advice) == (home is settings)
