import json
from datetime import UTC, datetime

import pytest

from dp_pageviews import steps
from dp_pageviews.monitoring import survey
from dp_pageviews.monitoring.page import day_page, overview_page
from dp_pageviews.monitoring.status import Status
from dp_pageviews.monitoring.watchdog import look
from dp_pageviews.publishing.area import Area, counts_name
from dp_pageviews.storage import files
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY
from tests.support.inputs import hour_file, rewrite, write_day
from tests.support.many_days import fill_with_days


def requests_of(bucket, work):
    bucket.proxy.requests.clear()
    work()
    return len(bucket.proxy.requests)


def test_a_day_costs_no_request_of_its_own(bucket, cli, monkeypatch):
    monkeypatch.setattr(survey, "_FEW_DAYS", 5)
    counts = []
    for days in (12, 60):
        home = bucket.home(f"home-{days}")
        fill_with_days(home, days)
        for _ in range(2):  # The first rounds read each day, and hash each file.
            look(home, datetime.now(UTC)).keep(home)
        works = (
            lambda home=home: overview_page(home),
            lambda home=home: cli(home, "status"),
            lambda home=home: look(home, datetime.now(UTC)),
        )
        counts.append([requests_of(bucket, work) for work in works])
    assert counts[0] == counts[1] and counts[0][0] < 10


def test_a_quick_survey_sees_what_steps_do_and_a_full_one_what_people_do(bucket, monkeypatch):
    monkeypatch.setattr(survey, "_FEW_DAYS", 0)
    home = bucket.home()
    with_verdict(drawn(home))
    assert Status(home).of(DAY).state == "waiting"
    steps.publish(home, DAY)
    assert Status(home, quickly=True).of(DAY).state == "published"
    files.delete(Area(home).root / counts_name(DAY))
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
