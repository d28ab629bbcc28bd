import re
from datetime import UTC, date, datetime, timedelta

import pytest

from dp_pageviews import steps
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.alerts import FAILURES, Alert, record_alert
from dp_pageviews.monitoring.findings import ABSENCES
from dp_pageviews.monitoring.manual import anchor_of, manual_page
from dp_pageviews.monitoring.page import Viewer, day_page, overview_page
from dp_pageviews.monitoring.progress import Backfilling
from dp_pageviews.monitoring.watchdog import run_checks
from dp_pageviews.policy.eras import ERAS, days_between, yesterday
from dp_pageviews.quality.report import Report, report_file
from tests.support.draws import drawn, with_verdict
from tests.support.homes import home_with, public_file
from tests.support.inputs import hour_file, write_day
from tests.support.lookup import accessibility_faults, static_server, width_of
from tests.support.released import stored_home

DAYS = list(days_between(yesterday() - timedelta(days=4), yesterday()))


@pytest.fixture
def home(tmp_path):
    home = home_with(tmp_path, "alerts.due_hour = 0\n")
    publish(home, DAYS[0])
    return home


def publish(home, day):
    with_verdict(drawn(home, day))
    steps.publish(home, day)


def test_the_banner_gives_the_cure_and_notices_restored_input(home):
    write_day(home, DAYS[1])
    (marker := hour_file(home, DAYS[1], 7, "_SUCCESS")).unlink()
    Activity(home).note_failed_task(DAYS[1], "wait_for_pageviews", "Any words will do.")
    page = overview_page(home)
    assert "now lacks hour 7 of" in page and "Ask upstream" in page
    assert 'href="manual/runbook.md#input-never-arrived"' in page
    marker.touch()
    for page in (overview_page(home), day_page(home, DAYS[1], None)):
        assert (
            "has arrived since" in page and "Release the day again" in page and "hour 7" not in page
        )


def test_every_kind_of_alert_has_an_entry_in_the_served_runbook():
    page = manual_page("runbook.md")
    for heading in (*ABSENCES, *(heading for heading, _ in FAILURES.values())):
        assert f'id="{anchor_of(heading)}"' in page
    assert manual_page("../README.md") is None


def test_the_button_and_the_list_agree_during_a_backfill(home):
    Activity(home).note_failure(DAYS[2], "aggregate", "Out of memory.")
    backfill = Backfilling(DAYS[:4], DAYS[2:4], None)
    viewer = Viewer(ERAS, True, {DAYS[3]: "Queued."}, {DAYS[2]}, [backfill])
    page, missing = overview_page(home, viewer), [str(DAYS[1]), str(DAYS[4])]
    listed = re.findall(r'href="day/([\d-]+)">[\d-]+ <b>', page)
    assert listed == missing and f'id="missing-days">{", ".join(missing)}<' in page
    assert "1 of 4 days published" in page


def test_a_backfill_shows_days_done_failures_and_the_time_left(home):
    started = datetime.now(UTC) - timedelta(minutes=10)
    publish(home, DAYS[1])
    Activity(home).note_failure(DAYS[2], "aggregate", "Out of memory.")
    page = overview_page(home, Viewer(backfills=[Backfilling(DAYS, DAYS[1:4], started)]))
    assert "2 of 5 days published, 1 failed, 1 left out by the plan." in page
    assert "Time left: about 10 min." in page


def test_a_draw_that_no_run_is_finishing_is_missing_and_not_in_progress(home):
    drawn(home, DAYS[1])
    page = overview_page(home)
    assert f"{DAYS[1]} to {DAYS[4]}</b>: Due, and not published" in page
    assert "in progress" not in page.partition("<body>")[2].lower()
    page = overview_page(home, Viewer(running={DAYS[1]}))
    assert f"{DAYS[1]}</b>: Due, and still in progress" in page and "Drawn, not yet" in page


@pytest.mark.parametrize("is_from_0_3", [False, True])
def test_a_resolved_alert_gives_no_advice(home, is_from_0_3):
    fields = {"kind": "Days missing", "step": "watchdog", "problem": "", "advice": "Backfill them."}
    if is_from_0_3:
        alert = Alert(format_version=1, days=f"{DAYS[1]} to {DAYS[2]}", **fields)
    else:
        alert = Alert.about(DAYS[1:3], **fields).model_copy(update={"days": "any words"})
    record_alert(home, alert)
    for day in DAYS[1:3]:
        assert "Backfill them" in overview_page(home)
        publish(home, day)
    assert "Backfill them" not in (page := overview_page(home)) and "Resolved" in page


@pytest.mark.slow
def test_the_chart_draws_the_limit_that_was_applied(home, monkeypatch):
    draw, charts = drawn(home, DAYS[1]), {}
    steps.validate(home, DAYS[1])
    monkeypatch.setattr("dp_pageviews.monitoring.page.render", lambda *_, **values: "")
    monkeypatch.setattr(
        "dp_pageviews.monitoring.charts.line_chart",
        lambda title, series, **_: charts.update({title: series}),
    )
    overview_page(home)
    (applied,) = (
        c.high for c in Report.load(report_file(draw)).checks if c.name == "spurious_rate"
    )
    assert applied > 0.01 and charts["Spurious rate"]["failure limit"] == [
        (DAYS[1].toordinal(), applied)
    ]


def test_the_pages_fit_a_phone_and_refresh_themselves(home, browser, tmp_path):
    drawn(home, DAYS[1])
    steps.validate(home, DAYS[1])
    Activity(home).note_failure(DAYS[2], "aggregate", f"{'/a_long_path' * 12} is damaged.")
    record_alert(
        home,
        Alert(kind="Day late", days=str(DAYS[3]), step="watchdog", problem="x" * 90, advice=""),
    )
    viewer = Viewer(ERAS, True, backfills=[Backfilling(DAYS[:2], DAYS[:2], None)])
    pages = {
        "day.html": day_page(home, DAYS[1], None),
        "runbook.html": manual_page("runbook.md"),
        "index.html": overview_page(home, viewer),
    }
    with (
        static_server(tmp_path) as url,
        browser.new_context(viewport={"width": 390, "height": 800}) as context,
    ):
        tab = context.new_page()
        for name, page in pages.items():
            (tmp_path / name).write_text(page)
            tab.goto(f"{url}/{name}")
            assert (width_of(tab), accessibility_faults(tab)) == (390, []), name
        tab.fill("[name=first]", "2024-01-01")
        steps.publish(home, DAYS[1])
        (tmp_path / "index.html").write_text(overview_page(home, viewer))
        tab.get_by_text("2 of 2 days published").wait_for()
        assert tab.input_value("[name=first]") == "2024-01-01"


def test_a_lost_file_is_one_problem_and_commands_are_shown_as_code(home):
    public_file(home, DAYS[0]).unlink()
    watchdog = run_checks(home, datetime.now(UTC))
    watchdog.keep(home)
    assert [alert.kind for alert in watchdog.findings if DAYS[0] in alert.named_days()] == [
        "Checksum mismatch"
    ]
    answer = overview_page(home).partition('id="answer"')[2].partition("</ul>")[0]
    assert answer.count(f"<b>{DAYS[0]}") == 1
    assert "<code>publish</code>" in answer
    assert "`" not in answer


def test_a_note_of_0_3_still_shows_that_input_was_missing(tmp_path):
    failure = Activity(stored_home(tmp_path, "0.3")).failure(date(2024, 6, 12))
    assert failure.lacked_input
