"""What the source makes of rows, on a real Spark."""

import csv
import gzip
import json
import lzma
import re
import tomllib
from collections import Counter
from datetime import timedelta

import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.privacy.events import hashes_of
from dp_pageviews.sources import source_of
from dp_pageviews.sources.events import doubts, expressions, matching
from dp_pageviews.sources.events.reading import reading_events
from tests.support.events import (
    MIDNIGHT,
    NEXT_DAY,
    bounded,
    event,
    events_home,
    partition,
    real_visits,
    table_of,
    write_events,
)
from tests.support.homes import DAY
from tests.support.site import FIREFOX

pytestmark = pytest.mark.usefixtures("spark")
K_2 = "eras.current.client_max_pages = 2"
NOON = int(MIDNIGHT.timestamp()) + 43_200


def test_a_visitor_is_bounded_over_all_partitions_and_bad_rows_are_dropped(tmp_path):
    rows = [event("ana", "/a/", second) for second in range(100, 500)]
    rows += [
        event("ana", "/b/", 600),
        event("bo", "https://www.example.org/caf%C3%A9?x=1#y", 5, "Germany"),
    ]
    rows += [event("cy", "/c/", 9, "Atlantis"), event("bo", "/a/", -1), event("bo", "/a/", 86_400)]
    shared = [
        None,
        "",
        " ",
        "0",
        "00000000-0000-0000-0000-000000000000",
        "NULL",
        "00000000-0000-4000-A000-000000000000",
    ]
    rows += [event(visitor) for visitor in shared]
    rows += [
        event(second=None),
        event(url=None),
        event(url="/private"),
        event(url="http://other.org/a/"),
    ]
    write_events(tmp_path, rows, late=[event("ana", "/c/", 50, "fr"), event("ana", "/", 700)])
    (partition(tmp_path, DAY + timedelta(days=2)) / "never-read.parquet").write_text("damaged")
    counts, dropped = bounded(events_home(tmp_path, K_2))
    assert counts == {("/c/", "FR"): 1, ("/a/", "US"): 1, ("/café/", "DE"): 1, ("/c/", "--"): 1}
    assert dropped == {
        matching.NO_ID: 7,
        matching.NO_TIME: 1,
        matching.NO_PAGE: 1,
        matching.NOT_LISTED: 1,
        matching.OTHER_HOST: 1,
        "of another day, or left out by events.where": 2,
    }


def test_times_are_read_in_every_usual_form(spark):
    def seconds_of(values, kind):
        rows = spark.createDataFrame(pa.table({"at": pa.array(values, kind)}).to_pandas())
        times = rows.select(expressions.as_time(rows, rows["at"]).cast("long")).collect()
        return [row[0] for row in times]

    numbers = [NOON * 1000**power for power in range(4)]
    assert seconds_of([*numbers, 0, -5], pa.int64()) == [NOON] * 4 + [None] * 2
    assert seconds_of([NOON + 0.5, NOON * 1e3, 1e300], pa.float64()) == [NOON, NOON, None]
    texts = [
        "2024-06-01T14:00:00+02:00",
        "2024-06-01 12:00:00.1 UTC",
        "2024-06-01T12:00:00Z",
        *map(str, numbers),
    ]
    assert seconds_of([*texts, "soon", "1e2147483647"], pa.string()) == [NOON] * 7 + [None] * 2


def write_json(file, rows):
    lines = [json.dumps(row, default=str) for row in rows]
    file.write_bytes(gzip.compress("\n".join([*lines, '{"cut": ']).encode()))


def write_csv(file, rows):
    with file.open("w", encoding="utf-8-sig", newline="") as stream:
        writer = csv.DictWriter(stream, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def write_orc(file, rows):
    """Spark cannot read ORC's times with a zone."""
    table = table_of(rows)
    pyarrow.orc.write_table(table.set_column(1, "at", table["at"].cast(pa.int64())), file)


WRITERS = {
    "a.json.gz": write_json,
    "a.csv": write_csv,
    "a.orc": write_orc,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_counts_without_a_day_in_the_path(tmp_path, name):
    rows = [
        event('a "b", c', "/café/", 1, "Korea, Republic of"),
        event("007"),
        event("7"),
        event(second=-9),
    ]
    WRITERS[name](tmp_path / name, rows)
    counts, _ = bounded(events_home(tmp_path, path=name))
    assert counts == {("/café/", "KR"): 1, ("/a/", "US"): 2}


def test_a_partition_column_keeps_other_days_unread(tmp_path):
    write_events(tmp_path, [event()], late=[event("bo")])
    (partition(tmp_path, DAY + timedelta(days=2)) / "never-read.parquet").write_text("damaged")
    assert bounded(events_home(tmp_path, path="events"))[0] == {("/a/", "US"): 2}
    waits_for = source_of(events_home(tmp_path, path="events")).missing(
        "pageviews", DAY - timedelta(days=1)
    )
    assert "the partition of 2024-05-31" in waits_for


def ga4_event(visitor, url, name="page_view"):
    def parameter(key, text=None, number=None):
        values = {
            "string_value": text,
            "int_value": number,
            "float_value": None,
            "double_value": 0.5,
        }
        return {"key": key, "value": values}

    return {
        "event_date": "20240601",
        "event_timestamp": NOON * 10**6,
        "event_name": name,
        "event_params": [
            parameter("ga_session_id", number=5),
            parameter("page_location", url),
            parameter("page_referrer", "https://www.google.com/"),
        ],
        "user_id": None,
        "user_pseudo_id": visitor,
        "privacy_info": {"analytics_storage": "Yes"},
        "device": {
            "category": "mobile",
            "web_info": {"browser": "Chrome", "hostname": "example.org"},
        },
        "geo": {"country": "Türkiye", "region": "Ankara"},
        "stream_id": "1",
    }


@pytest.mark.parametrize("suffix", ["parquet", "json.gz"])
def test_the_ga4_preset_needs_only_a_path(tmp_path, suffix):
    url = "https://example.org/a/?utm_source=x"
    rows = [
        ga4_event("1.10", url),
        ga4_event("1.1", url),
        ga4_event(None, url),
        ga4_event("2.2", url, "scroll"),
    ]
    for day in ("20240601", "20240602", "intraday_20240601"):
        file = tmp_path / f"events_{day}-000.{suffix}"
        if suffix == "parquet":
            pq.write_table(pa.Table.from_pylist(rows), file)
        else:  # BigQuery writes large numbers as text.
            write_json(file, [{**row, "event_timestamp": str(NOON * 10**6)} for row in rows * 2])
    only_path = dict.fromkeys(["visitor", "visitor_is", "time", "page", "country"])
    home = events_home(tmp_path, path="events_{day:%Y%m%d}-*", preset="ga4", **only_path)
    assert bounded(home)[0] == {("/a/", "TR"): 2}


def test_the_snowplow_preset_reads_a_delta_lake(tmp_path):
    from deltalake import write_deltalake

    def row(visitor, name="page_view", agent=FIREFOX, loaded=DAY):
        return {
            "app_id": "site",
            "event_id": "reused-by-a-robot",
            "event_name": name,
            "collector_tstamp": MIDNIGHT,
            "load_tstamp_date": loaded,
            "domain_userid": visitor,
            "page_url": "https://example.org/b/",
            "page_referrer": "",
            "geo_country": "GB",
            "useragent": agent,
        }

    rows = [
        row("a"),
        row("a"),
        row("b", loaded=NEXT_DAY),
        row("c", "page_ping"),
        row("d", agent="curl/8"),
    ]
    for version in ([row("replaced")], rows):
        keys = ["load_tstamp_date", "event_name"]
        write_deltalake(
            tmp_path / "lake", pa.Table.from_pylist(version), partition_by=keys, mode="overwrite"
        )
    only_path = dict.fromkeys(["visitor", "visitor_is", "time", "page", "country"])
    counts, dropped = bounded(events_home(tmp_path, path="lake", preset="snowplow", **only_path))
    assert counts == {("/b/", "GB"): 2} and dropped[matching.BOT] == 1


@pytest.mark.parametrize(
    "expression",
    [
        "first(id) OVER (PARTITION BY url ORDER BY at)",
        "max(id)",
        "explode(array(id, url))",
        "concat(id, rand())",
        "uuid()",
        "concat(id, input_file_name())",
        "concat(id, monotonically_increasing_id())",
        "concat(id, _metadata.file_name)",
        "(SELECT 'x')",
        "concat(id, current_date())",
        "concat(id, unix_timestamp())",
        "reflect('java.lang.System', 'nanoTime')",
        "*",
        "id, url",
        "nonsense",
        "base64(aes_encrypt(id, '0123456789abcdef'))",
        "concat(id, timestamp'now')",
        "url_decode(id)",
        "if(id = 'ana', raise_error(id), id)",
    ],
)
def test_an_expression_must_be_a_function_of_one_row(spark, tmp_path, expression):
    write_events(tmp_path, [event()])
    rows = spark.read.parquet(str(tmp_path / "events"))
    expressions.checked(rows, "visitor", "sha2(nullif(lower(id), 'x'), 256)")
    with pytest.raises(UsageError, match=r"^events\.visitor "):
        expressions.checked(rows, "visitor", expression)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ({"time": "url"}, r"cannot be read.*events\.time"),
        ({"where": "url = 'x'"}, "no view of that day"),
        ({"visitor": "nullif(id, id)"}, r"cannot be read.*events\.visitor"),
        ({"page": "country"}, "to a listed page"),
        ({"country": "url"}, r"events\.country must give"),
    ],
)
def test_a_wrong_column_is_refused_before_the_draw(tmp_path, events, words):
    write_events(tmp_path, [event(f"v{number}") for number in range(12)])
    with pytest.raises(InputError, match=words):
        bounded(events_home(tmp_path, **events))


def test_a_failing_expression_is_named_and_its_row_is_quoted_nowhere(
    spark, tmp_path, tmp_path_factory
):
    write_events(tmp_path, [event("s3cret-id")])
    with pytest.raises(InputError, match=r"events\.visitor fails .*CONVERSION_INVALID") as raised:
        bounded(events_home(tmp_path, visitor="to_binary(id, 'hex')"))
    logs = tmp_path_factory.getbasetemp().glob("spark*/private/logs/*")
    assert raised.value.__suppress_context__
    assert "s3cret" not in str(raised.value) + "".join(log.read_text() for log in logs)


def test_a_catalogs_table_is_read_and_its_view_is_refused(spark, tmp_path):
    write_events(tmp_path, [event()], late=[event("bo")])
    spark.sql(f"CREATE TABLE hits USING parquet LOCATION '{tmp_path}/events'")
    spark.sql("MSCK REPAIR TABLE hits")
    spark.sql("CREATE VIEW linked AS SELECT * FROM hits")
    try:
        assert bounded(events_home(tmp_path, path=None, table="hits"))[0] == {("/a/", "US"): 2}
        with pytest.raises(UsageError, match=r"events\.table: linked is a view"):
            bounded(events_home(tmp_path, path=None, table="linked"))
    finally:
        spark.sql("DROP VIEW linked")
        spark.sql("DROP TABLE hits")


def test_each_draw_hashes_ids_with_a_secret_that_no_plan_shows(spark, capsys):
    ids = spark.range(1).select(F.col("id").cast("string"))
    with reading_events(spark):
        first, second = (ids.select(*hashes_of(ids["id"])) for _ in range(2))
        first.explain("formatted")
    assert len({*first.first(), *second.first()}) == 4
    plan = capsys.readouterr().out
    assert "hash_1" in plan and not re.search(r"\d{12}", plan)


def test_real_visits_give_each_visitors_first_pages(tmp_path):
    visits, paths = real_visits()
    rows = [
        event(f"v{n}", path, at) for n, visit in enumerate(visits) for at, path in enumerate(visit)
    ]
    write_events(tmp_path, rows[::2], late=rows[1::2])
    counts, dropped = bounded(
        events_home(tmp_path, "eras.current.client_max_pages = 3", pages=paths)
    )
    expected = Counter((path, "US") for visit in visits for path in list(dict.fromkeys(visit))[:3])
    assert counts == expected and not dropped
    assert round(counts.total() / len(rows), 2) == 0.71


def test_a_csv_gives_no_visitor_a_second_id(tmp_path):
    forged = "".join(f"\nforged-{n},{MIDNIGHT},/b/,NZ,x" for n in range(20))
    write_csv(partition(tmp_path) / "a.csv", [{**event("123.0"), "title": forged}])
    write_csv(partition(tmp_path, NEXT_DAY) / "a.csv", [{**event("123"), "title": ""}])
    assert bounded(events_home(tmp_path))[0] == {("/a/", "US"): 1}


def test_an_empty_csv_file_has_no_rows(tmp_path):
    write_csv(partition(tmp_path) / "b.csv", [event()])
    for folder in (partition(tmp_path), partition(tmp_path, NEXT_DAY)):
        (folder / "a.csv").touch()
    assert bounded(events_home(tmp_path))[0] == {("/a/", "US"): 1}


def test_files_that_spark_would_misread_are_refused(tmp_path):
    write_events(tmp_path, [event()])
    pq.write_table(table_of([event("bo")]).drop_columns("url"), partition(tmp_path) / "z.parquet")
    with pytest.raises(InputError, match=r"z\.parquet lacks the column url"):
        bounded(events_home(tmp_path))
    (tmp_path / "a.json").write_bytes(lzma.compress(b"{}"))
    with pytest.raises(InputError, match="a compression that Spark cannot read"):
        bounded(events_home(tmp_path, path="a.json"))
    (tmp_path / "a.csv").write_text(f"s3cret,{MIDNIGHT},/a/,US\n")
    with pytest.raises(UsageError, match="without a header") as raised:
        source_of(events_home(tmp_path, path="a.csv")).check_new_site()
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(("separator", "word"), [(";", "semicolons"), ("\t", "tabs")])
def test_a_csv_with_another_separator_is_told_the_setting_that_reads_it(tmp_path, separator, word):
    file = tmp_path / "a.csv"
    write_csv(file, [event()])
    file.write_bytes(file.read_bytes().replace(b",", separator.encode()))
    home = events_home(tmp_path, path="a.csv")
    with pytest.raises(UsageError, match=f"separated by {word}"):
        source_of(home).check_new_site()
    with pytest.raises(UsageError, match=f"separated by {word}") as raised:
        bounded(home)

    setting = str(raised.value).partition("Set ")[2].removesuffix(".")
    advised = events_home(tmp_path, path="a.csv", **tomllib.loads(setting)["events"])
    assert bounded(advised)[0] == {("/a/", "US"): 1}


def test_partitions_of_a_western_time_zone_need_the_day_before(tmp_path):
    write_events(tmp_path, [event(f"v{hour}", second=3600 * hour) for hour in range(12, 36)])
    with pytest.raises(InputError, match=r"events\.early_days = 1"):
        bounded(events_home(tmp_path))


def test_one_visitors_reloads_stop_no_day_but_an_events_own_id_does(tmp_path, monkeypatch):
    rows = [event(f"v{number}") for number in range(12)]
    odd = [event(url="http://localhost/"), event(url=None), event(country=None)]
    write_events(tmp_path, rows + odd * 100)
    assert bounded(events_home(tmp_path))[0].total() == 13
    monkeypatch.setattr(doubts, "_MOST_VISITORS_WITH_ONE_VIEW", 10)
    write_events(tmp_path, rows)
    with pytest.raises(InputError, match="an event's id"):
        bounded(events_home(tmp_path))


def test_an_export_that_stops_during_a_day_is_waited_for(tmp_path):
    rows = [event(f"v{n}", second=second) for n in range(12) for second in (5, 86_405)]
    pq.write_table(table_of(rows), tmp_path / "a.parquet")
    source = source_of(events_home(tmp_path, path="a.parquet"))
    assert source.complete_days(lambda day: True) == {DAY: None}
