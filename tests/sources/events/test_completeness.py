"""Which files may hold a day, and when they are complete. None of this needs Spark."""

from datetime import date, timedelta

import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.monitoring.status import Status
from dp_pageviews.policy.eras import today, yesterday
from dp_pageviews.sources import source_of
from dp_pageviews.sources.events.template import PathTemplate
from tests.support.events import NEXT_DAY, event, events_home, partition, table_of
from tests.support.homes import DAY


def touch(file):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text("x")


def missing(home, day=DAY):
    return source_of(home).missing("pageviews", day)


@pytest.mark.parametrize(
    ("template", "file"),
    [
        ("dt={day}", "dt=2024-06-01/a"),
        ("events_{day:%Y%m%d}-*.json.gz", "events_20240601-000.json.gz"),
        ("{day:%Y/%m/%d}/good", "2024/06/01/good/a"),
        ("year={day.year}/month={day.month}/day={day:%-d}", "year=2024/month=6/day=1/a"),
        ("run={day}-*/output=good", "run=2024-06-01-05-10/output=good/a"),
        ("*/[x]{day}", "eu/[x]2024-06-01/a"),
    ],
)
def test_a_path_names_its_days(tmp_path, template, file):
    touch(tmp_path / file)
    touch(tmp_path / "events_intraday_20240602-000.json.gz")
    found = PathTemplate(tmp_path / template)
    assert found.days() == {DAY}
    (place,) = [match.place for match in found.matches(DAY)]
    assert (tmp_path / file).is_relative_to(place)


@pytest.mark.parametrize("template", ["{date}", "{day:%Y-%m}", "{day:%Y%m%d%H}", "{day"])
def test_a_wrong_template_is_refused(tmp_path, template):
    with pytest.raises(UsageError, match=r"events\.path"):
        missing(events_home(tmp_path, path=template))


def test_a_day_waits_for_its_own_marker_and_then_for_the_next_days(tmp_path):
    home = events_home(tmp_path)
    assert missing(home) == f"{tmp_path}/events/dt={DAY}"
    touch(tmp_path / f"events/dt={DAY}/a.parquet")
    assert "_SUCCESS marker" in missing(home) and "clock" in missing(home)
    partition(tmp_path)
    assert f"dt={NEXT_DAY}, which may hold rows of {DAY} (events.late_days)" in missing(home)
    assert missing(events_home(tmp_path, late_days=0)) is None
    touch(partition(tmp_path, NEXT_DAY) / "a.parquet")
    assert missing(home) is None
    touch(tmp_path / f"events/dt={DAY}/b.parquet.inprogress")
    assert "still being written" in missing(home)


def test_by_the_clock_a_day_waits_for_late_rows_and_is_not_due_before_them(tmp_path):
    home = events_home(tmp_path, complete_when="clock", wait_hours=0)
    earlier = yesterday() - timedelta(days=1)
    for day in (earlier, yesterday(), today()):
        touch(tmp_path / f"events/dt={day}/a.parquet")
    assert missing(home, earlier) is None
    assert f"until {today() + timedelta(days=1)} 00:00 UTC" in missing(home, yesterday())
    assert not Status(home).is_due(yesterday())
    assert source_of(home).complete_days(lambda day: True) == {earlier: None}


def test_a_gap_holds_up_its_neighbours_unless_the_site_has_silent_days(tmp_path):
    first, _, third, fourth = days = [date(2024, 6, n) for n in (1, 2, 3, 4)]
    for day in (first, third, fourth):
        touch(partition(tmp_path, day) / "a.parquet")
    home = events_home(tmp_path, early_days=1)
    assert "events.late_days" in missing(home, first) and "early_days" in missing(home, third)
    assert set(source_of(home).complete_days(lambda day: True)) == {first}
    home = events_home(tmp_path, site="has_silent_days = true", early_days=1)
    assert [missing(home, day) is None for day in days] == [True, True, True, False]


def test_only_the_live_files_of_a_delta_table_are_listed(tmp_path):
    for visitor in ("replaced", "live"):
        rows = table_of([event(visitor)]).append_column("dt", [[str(DAY)]])
        write_deltalake(tmp_path / "events", rows, partition_by=["dt"], mode="overwrite")
    home = events_home(tmp_path, late_days=0, complete_when="clock")
    (file,) = source_of(home).state_of(DAY, "pageview_actor").files
    assert pq.ParquetFile(file.location).read()["id"].to_pylist() == ["live"]
    file.location.unlink()
    with pytest.raises(InputError, match="is part of its Delta table, but is missing"):
        missing(home)


def test_some_hours_or_an_empty_part_are_not_a_whole_day(tmp_path):
    for name in ("a.parquet", "_SUCCESS"):
        touch(tmp_path / f"events/dt={DAY}/hour=0/{name}")
    assert "marker" in missing(events_home(tmp_path, path="events/dt={day}/hour=*", late_days=0))
    (partition(tmp_path) / "hour=0/b.parquet").touch()
    assert "still being written" in missing(events_home(tmp_path, late_days=0))


@pytest.mark.parametrize(
    "path", [".", "t", "t/data/dt={day}", "t/data/*", "t/data/dt={day}/a.parquet"]
)
def test_an_iceberg_folder_is_refused(tmp_path, path):
    touch(tmp_path / "t/metadata/v1.metadata.json")
    touch(tmp_path / f"t/data/dt={DAY}/a.parquet")
    with pytest.raises(InputError, match=r"an Iceberg table.*events\.table"):
        source_of(events_home(tmp_path, path=path))._files.partitions_of(DAY)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ({"visitor": "domain_sessionid"}, "events.visitor names the id of a session"),
        ({"visitor": "concat(id, event_id)"}, "events.visitor names"),
        ({"visitor": "params['ga_session_id']"}, "events.visitor names"),
        ({"visitor": "messageId"}, "events.visitor names"),
        ({"visitor_is": None}, "events.visitor_is"),
        ({"visitor_is": None, "preset": "snowplow", "visitor": "user_id"}, "events.visitor_is"),
        ({"table": "a.b"}, "either events.path or events.table"),
        ({"path": "public/dt={day}"}, "would be served"),
        ({"site": "logs = 'access.log'"}, "site.logs is for logs"),
        ({"country": None}, "set events.country, or turn"),
    ],
)
def test_unsafe_settings_are_refused(tmp_path, events, words):
    with pytest.raises(UsageError, match=words):
        events_home(tmp_path, **events)
