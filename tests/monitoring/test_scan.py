import json
from datetime import UTC, date, datetime, timedelta

import pytest

from dp_pageviews import steps
from dp_pageviews.dataset.folder import published_tsv
from dp_pageviews.monitoring import scan
from dp_pageviews.monitoring.page import day_page, overview_page
from dp_pageviews.monitoring.status import Status
from dp_pageviews.monitoring.watchdog import run_checks
from dp_pageviews.policy.periods import period_of
from dp_pageviews.storage import files
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, home_with
from tests.support.inputs import hour_file, rewrite, write_day
from tests.support.many_days import fill_with_days
from tests.support.released import stored_home


def requests_of(bucket, work):
    bucket.proxy.requests.clear()
    work()
    return len(bucket.proxy.requests)


def test_a_day_costs_no_request_of_its_own(bucket, cli, monkeypatch):
    monkeypatch.setattr(scan, "_FEW_KEYS", 5)
    counts = []
    for days in (12, 24):
        home = bucket.home(f"home-{days}")
        fill_with_days(home, days)
        for _ in range(2):  # The first rounds read each day, and hash each file.
            run_checks(home, datetime.now(UTC)).keep(home)
        works = (
            lambda home=home: overview_page(home),
            lambda home=home: cli(home, "status"),
            lambda home=home: run_checks(home, datetime.now(UTC)),
        )
        counts.append([requests_of(bucket, work) for work in works])
    assert counts[0] == counts[1] and counts[0][0] < 10


def test_a_quick_scan_sees_what_steps_do_and_a_full_one_what_people_do(bucket, monkeypatch):
    monkeypatch.setattr(scan, "_FEW_KEYS", 0)
    home = bucket.home()
    with_verdict(drawn(home))
    assert Status(home).of(DAY).state == "waiting"
    steps.publish(home, DAY)
    assert Status(home, quickly=True).of(DAY).state == "published"
    files.delete(published_tsv(home, DAY))
    assert "is gone" in Status(home).of(DAY).detail
    assert Status(home, quickly=True).of(DAY).state == "failed"


@pytest.mark.parametrize("content", ["{", '{"format_version": 9}'])
def test_a_damaged_cache_costs_nothing(settings, content):
    drawn(settings)
    (settings.paths.private / "survey.json").write_text(content)
    assert Status(settings).of(DAY).draws == 1


def test_input_that_changes_after_its_draw_is_shown_until_it_is_put_back(spark, cli, settings):
    def shown():
        (day,) = json.loads(cli(settings, "status", "--json").output)["days"]
        pages = (overview_page(settings), day_page(settings, DAY, None), day["detail"])
        assert ["input has changed" in page for page in pages] == [day["input_changed"]] * 3
        return day["input_changed"]

    write_day(settings, DAY)
    steps.run(settings, DAY)
    file = hour_file(settings, DAY, 7)
    before = file.read_bytes()
    assert not shown()
    rewrite(file, lambda rows: rows[1:])
    assert shown()
    file.write_bytes(before)
    assert not shown()

    cache = settings.paths.private / "survey.json"
    assert "within_50" in cache.read_text()
    steps.expire(
        settings.model_copy(update={"input": settings.input.model_copy(update={"grace_days": 0})})
    )
    assert '"rates"' not in cache.read_text()


def test_viewing_the_page_writes_nothing(spark, bucket, tmp_path):
    folder = stored_home(tmp_path, "0.2")  # It has a commit that nobody unpacked.
    write_day(folder, DAY)  # And now input that has changed.
    bucket.sync(folder.home)
    home = bucket.home(toml="rollups.periods = ['week']\n")
    bucket.proxy.requests.clear()
    assert "input has changed" in overview_page(home)
    assert "Drawn, not yet validated" in day_page(home, DAY + timedelta(days=2), None)
    assert {method for method, _ in bucket.proxy.requests} <= {"GET", "HEAD"}


def test_a_wrong_cache_does_not_change_which_rollups_are_due(tmp_path):
    home = home_with(tmp_path, "rollups.periods = ['week']\n")
    week = period_of(date(2017, 2, 9), "week")
    for day in week.days:
        with_verdict(drawn(home, day))
        steps.publish(home, day)
    assert Status(home).rollups()[0].is_due
    cache = home.paths.private / "survey.json"
    cache.write_text(
        cache.read_text().replace('"has_noisy_counts":true', '"has_noisy_counts":false')
    )
    assert not Status(home).rollups() and steps.due_periods(home) == [week]
