import bz2
import gzip
import io
import shutil
from contextlib import nullcontext
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dp_pageviews.ingest import staging
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.completeness import complete_listing, list_day
from dp_pageviews.inputs.tables import values
from dp_pageviews.sources import source_of
from dp_pageviews.sources.wikimedia.dump.lines import title_from_dump
from tests.support.homes import home_with, wikimedia_file
from tests.support.inputs import input_of, write_day

DAY = date(2023, 4, 2)
VIEWS = """Project,Page ID,Date and Time,Country,Include
en.wikipedia,23110294,2023-04-02 10:32:45,CH,true
fr.wikipedia,28278,2023-04-02 23:53:11,NA,false
fr.wikipedia,,2023-04-02 23:53:11,CI,true
"""
EXPECTED = [
    (10, "en.wikipedia", 23110294, "CH", "1"),
    (23, "fr.wikipedia", 28278, "NA", "0"),
    (23, "fr.wikipedia", None, "CI", "1"),
]
TOTALS = 'Project,Page ID,Date,Count,Title\nfr.wikipedia,28278,2023-04-02,4217,"Été ""85"""\n'


def changed(*pairs, text=VIEWS):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def as_parquet():
    table = pd.read_csv(io.StringIO(VIEWS), keep_default_na=False, na_values=[""], parse_dates=[2])
    return table.to_parquet()


SAME = {
    "clean": VIEWS,
    "snake case": changed("Page ID", "page_id", "Date and Time", " DATE_AND_TIME "),
    "title and empty rows": "Views, April\n\n" + changed("true\n", "true\n,,,,\n\n"),
    "bom": VIEWS.encode("utf-8-sig"),
    "utf-16": changed(",", "\t").encode("utf-16"),
    "utf-16 without a mark": VIEWS.encode("utf-16-be"),
    "code page": changed(",CI,", ",Côte d'Ivoire,").encode("cp1252"),
    "semicolons and crlf": changed(",", ";", "\n", "\r\n"),
    "gzip": gzip.compress(VIEWS.encode()),
    "parquet": as_parquet(),
    "offsets": changed("02 10:32:45", "02T12:32:45+02:00", "02 23:53:11", "03 01:53:11 UTC+2"),
    "dotted dates": changed("2023-04-02", "02.04.2023"),
    "month names": changed(
        "2023-04-02 10:32:45", '"Apr 2, 2023 10:32:45 AM"', "2023-04-02", "2023/04/02"
    ),
    "unix time": changed("2023-04-02 10:32:45", "1680431565"),
    "date and time apart": changed("Date and Time", "Date,Time", "-02 ", "-02,"),
    "microseconds": changed("2023-04-02 10:32:45", "1680431565000000"),
    "web server times": changed("2023-04-02 10:32:45", "[02/Apr/2023:03:32:45 -0700]"),
    "exponents": changed("28278", "2.8278E+04"),
    "w3c log": "#Version: 1.0\n"
    + changed(
        ",,", ",-,", "Project,Page ID,Date and Time", "#Fields: project page-id date time", ",", " "
    )
    + "#Remark: rotated\n",
    "w3c log with tabs": "#Fields: project page-id date time country include\n"
    + changed(" ", ",", ",", "\t").partition("\n")[2],
    "w3c name on a csv": "#Fields: " + VIEWS,
    "flags": changed("true", "YES", "false", "0"),
    "numbers": changed("23110294", '"23,110,294"', "28278", "28278.0"),
}
REFUSED = {
    "no flag": (changed("Include", "Note"), "no flag column"),
    "no country": (changed("Country", "Land"), "columns: Country"),
    "ambiguous date": (
        changed("2023-04-02 23", "03/04/2023 23"),
        "line 3: Date and Time could be day/month",
    ),
    "named zone": (changed(":45", ":45 IST"), "line 2: Date and Time names a time zone"),
    "no time": (changed(" 10:32:45", ""), "no time of day"),
    "no year": (changed("2023-04-02 10", "Apr 2 10"), "not a full date"),
    "odd flag": (changed("false", "maybe"), "line 3: Include is neither"),
    "rounded id": (changed("23110294", "2.31E+07"), "line 2: Page ID is not a whole number"),
    "ambiguous id": (changed("28278", "28.278"), "thousands separator"),
    "other w3c columns": ("#Fields: " + VIEWS + "#Fields: date time\n", "a second #Fields:"),
    "shared name": (changed(",CH,", ",Korea,"), "line 2: Country code is not a country's"),
    "short row": (changed(",NA,false", ""), "line 3: 3 fields"),
    "stray quote": (changed("Include", "Include,Note", "CH,true", 'CH,true,"a'), "line 2: a quote"),
    "long line": (VIEWS + "x" * 200_000, "a line of over 100,000"),
    "cut gzip": (gzip.compress(VIEWS.encode())[:-9], "cut short"),
    "no rows": (VIEWS.splitlines()[0], "no rows"),
    "empty": ("", "no header"),
    "workbook": (b"PK\x03\x04", "Save it as CSV"),
}


@pytest.fixture
def ingest(cli, settings, tmp_path):
    def run(content, kind="views", *options, settings=settings):
        file = tmp_path / "table"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return cli(settings, "ingest", "--kind", kind, file, *options)

    return run


def rows_in(settings, table):
    for hour in layout.HOURS:
        for file in layout.data_files(layout.hour_folder(settings, table, DAY, hour)):
            yield from ((hour, row) for row in pq.ParquetFile(file).read().to_pylist())


def views_in(settings):
    return [
        (
            hour,
            dict(r["pageview_info"])["project"],
            r["page_id"],
            dict(r["geocoded_data"])["country_code"],
            dict(r["x_analytics_map"])["include_pv"],
        )
        for hour, r in rows_in(settings, "pageview_actor")
    ]


@pytest.mark.parametrize("form", SAME)
def test_each_form_loads_as_the_clean_file_and_is_known_again(ingest, settings, form):
    result = ingest(SAME[form])
    assert (result.code, views_in(settings)) == (0, EXPECTED), result.output
    assert "already held 3 rows" in ingest(VIEWS).output
    assert views_in(settings) == EXPECTED


@pytest.mark.parametrize("form", REFUSED)
def test_what_cannot_be_read_is_named_and_nothing_is_loaded(ingest, settings, form):
    content, message = REFUSED[form]
    result = ingest(content)
    assert result.code == 3 and message in result.output, result.output
    assert not (settings.home / "input").exists()


def test_an_option_settles_ambiguous_dates(ingest, settings):
    assert ingest(changed("2023-04-02", "04/02/2023"), "views", "--date-order", "mdy").code == 0
    assert views_in(settings) == EXPECTED


def test_a_file_larger_than_a_batch_is_loaded_in_full(ingest, settings, monkeypatch):
    monkeypatch.setattr(staging, "_BATCH_ROWS", 2)
    ingest(VIEWS)
    assert views_in(settings) == EXPECTED


def test_only_hours_with_rows_are_marked_complete_unless_quiet_hours_are_allowed(
    ingest, settings, tmp_path
):
    ingest(VIEWS)
    assert len(list_day(settings, "pageview_actor", DAY).unmarked) == 22
    quiet = home_with(tmp_path / "quiet", "input.allow_empty_hours = true")
    ingest(VIEWS, settings=quiet)
    assert len(complete_listing(quiet, "pageview_actor", DAY).data) == 2


def test_hourly_counts_add_up_across_files_and_must_not_be_negative(ingest, settings):
    table = "Project,Page ID,Date and Time,Country,Count\nen.wikipedia,7,2023-04-02 10:00,CH,{}\n"
    results = [ingest(table.format(n), "hourly", "--allow-overlap") for n in (11, 15, 11, -1)]
    assert [result.code for result in results] == [0, 0, 0, 3]
    assert sorted(row["view_count"] for _, row in rows_in(settings, "pageview_hourly")) == [11, 15]


def test_global_totals_become_a_dump(ingest, settings):
    legacy = TOTALS.encode("cp1252")
    assert "--encoding" in ingest(legacy, "global").output
    ingest(legacy, "global", "--encoding", "cp1252")
    ingest(TOTALS, "global")
    ingest("Project,Page ID,Date,Count\nwikidata,1,2 April 2023,3\n", "global")
    lines = bz2.decompress(layout.dump_path(settings, DAY).read_bytes()).decode().splitlines()
    assert sorted(line.rsplit(" ", 1)[0] for line in lines) == [
        r'fr.wikipedia "Été_\"85\"" 28278 desktop 4217',
        "wikidata - 1 desktop 3",
    ]


def test_input_that_came_another_way_is_not_added_to(ingest, settings):
    write_day(settings, DAY)
    before = input_of(settings)
    for result in (ingest(VIEWS), ingest(TOTALS, "global")):
        assert result.code == 3 and "did not come from `ingest`" in result.output
    assert input_of(settings) == before


def test_a_second_export_with_a_late_row_is_not_counted_on_top_of_the_first(ingest, settings):
    again = VIEWS + "de.wikipedia,5,2023-04-02 10:59:59,DE,true\n"
    ingest(VIEWS)
    result = ingest(again)
    assert result.code == 3 and "count twice" in result.output and views_in(settings) == EXPECTED
    assert ingest(again, "views", "--allow-overlap").code == 0 and len(views_in(settings)) == 5


@pytest.mark.parametrize(("root_mode", "allowed"), [(0o755, 0o700), (0o2750, 0o2750)])
def test_raw_views_are_closed_to_others(ingest, settings, root_mode, allowed):
    settings.paths.pageview_actor.mkdir(parents=True)
    settings.paths.pageview_actor.chmod(root_mode)
    assert "These views are private" in ingest(VIEWS).output
    hour = layout.hour_folder(settings, "pageview_actor", DAY, 10)
    assert hour.stat().st_mode & 0o7777 == allowed
    assert {file.stat().st_mode & 0o7777 for file in hour.iterdir()} == {0o644 & allowed}


@pytest.mark.parametrize(
    ("parse", "text", "expected"),
    [
        (values.parse_country, "UK", "GB"),
        (values.parse_country, "Turkey", "TR"),
        (values.parse_country, "the netherlands", "NL"),
        (values.parse_country, "St. Kitts & Nevis", "KN"),
        (values.parse_country, "U.S.A.", "US"),
        (values.parse_country, "Sao Tome and Principe", "ST"),
        (values.parse_country, "st", "ST"),
        (values.parse_country, "Swaziland", "SZ"),
        (values.parse_country, "Niger", "NE"),
        (values.parse_whole_number, "1.4120E+04", 14120),
        (values.parse_title, "Cafe\u0301 noir", "Caf\u00e9_noir"),
    ],
)
def test_values_as_people_write_them(parse, text, expected):
    assert parse(text) == expected


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("1717236000123456", "10:00:00.123456"),
        ("1717236000123456789", "10:00:00.123456"),
        ("1717236000.5", "10:00:00.500000"),
        ("01/Jun/2024:10:00:00 -0700", "17:00:00"),
    ],
)
def test_times_as_machines_write_them(text, utc):
    found = values.parse_time(text, None, needs_hour=True)
    assert found == datetime.fromisoformat(f"2024-06-01 {utc}Z")


@pytest.mark.parametrize("name", ["countries_2023-02-24.tsv", "countries_2024-05-18.tsv"])
def test_every_name_that_wikimedia_has_used(name):
    table = pd.read_csv(wikimedia_file(f"data/{name}"), sep="\t", na_filter=False)
    assert list(map(values.parse_country, table["name"])) == list(table["iso_code"])


def test_a_code_that_is_no_country_is_pointed_out(ingest):
    assert "no country has" not in ingest(VIEWS).output
    result = ingest(changed(",CH,", ",ZZ,", "04-02", "04-03"))
    assert result.code == 0 and "Warning" in result.output and "the code ZZ" in result.output


def test_titles_come_back_from_the_dump_as_they_were_given(ingest, settings):
    titles = ["Café".encode(), rb'a\b_"c"', rb"a\\b", b'"Heroes"']
    columns = {"Project": ["p"] * 4, "Page ID": range(4), "Date": [DAY] * 4, "Count": [9] * 4}
    file = io.BytesIO()
    pq.write_table(pa.table({**columns, "Title": titles}), file)
    assert ingest(file.getvalue(), "global").code == 0
    lines = bz2.decompress(layout.dump_path(settings, DAY).read_bytes()).splitlines()
    assert [title_from_dump(line.split(b" ")[1]) for line in lines] == [t.decode() for t in titles]


def test_only_the_first_days_may_come_without_page_ids(ingest, settings):
    table = "Project,Title,Date and Time,Country,Count\nen.wikipedia,A b,{} 10:00,CH,5\n"
    assert "no Page ID column" in ingest(table.format("2015-11-24"), "hourly").output
    assert ingest(table.format("2015-11-23"), "hourly").code == 0
    ((_, file),) = list_day(settings, "pageview_hourly", date(2015, 11, 23)).data
    assert pq.ParquetFile(file.location).read()["page_title"].to_pylist() == ["A_b"]


def stored_counts(settings):
    files = list_day(settings, "pageview_hourly", date(2020, 6, 1)).data
    rows = ((hour, pq.ParquetFile(file.location).read().to_pylist()) for hour, file in files)
    return [
        (hour, r["country_code"], r["view_count"])
        for hour, some in rows
        for r in some
        if r["agent_type"] == "user"
    ]


def hourly(header, *rows):
    return "\n".join([f"Project,Page ID,{header}", *(f"en.wikipedia,1,{row}" for row in rows), ""])


ONE_ROW = hourly("Date,Country,Count", "2020-06-01 13:00,DE,100")
RIGHT_VALUES = {
    "midnight beside an hour": hourly("Date,Hour,Country,Count", "2020-06-01 00:00:00,13,DE,100"),
    "zoned midnight": hourly("Date,Hour,Country,Count", "2020-06-01T00:00:00+02:00,15.0,DE,100"),
    "twelve AM": hourly("Date,Time,Country,Count", "Jun 1 2020 12:00:00 AM,1:00 PM,DE,100"),
    "a time beside its hour": hourly("Date,Hour,Country,Count", "2020-06-01 13:05:00,13,DE,100"),
    "a named offset": hourly("Date,Country,Count", "2020-06-01 14:00:00 CET+0100,DE,100"),
    "a named offset behind": hourly("Date,Country,Count", "01-JUN-2020 8:00 AM est-05:00,DE,100"),
    "an hour as one number": hourly("Date,Country,Count", "2020060113,DE,100"),
    "four columns": hourly("Year,Month,Day,Hour,Country,Count", "2020,6,1,13,DE,100"),
    "javascript": hourly(
        "Date,Country,Count",
        "Mon Jun 01 2020 15:00:00 GMT+0200 (Central European Summer Time),DE,100",
    ),
    "agent": hourly(
        "Date,Country,Count,agent", "2020060113,DE,100,user", "2020060113,DE,900,spider"
    ),
    "a browser as agent": hourly("Date,Country,Count,agent", "2020060113,DE,100,Mozilla/5.0"),
    "a total": ONE_ROW + "Grand total,,,,100\n",
    "a total after the columns": ONE_ROW + ",,,,100,Grand total\n",
    "zstd": pa.compress(ONE_ROW.encode(), "zstd", asbytes=True),
    "decimals": pd.read_csv(io.StringIO(ONE_ROW)).assign(Count=Decimal("100.000")).to_parquet(),
}


@pytest.mark.parametrize("name", RIGHT_VALUES)
def test_other_tools_exports_get_the_right_value(ingest, settings, name):
    result = ingest(RIGHT_VALUES[name], "hourly")
    assert stored_counts(settings) == [(13, "DE", 100)], result.output


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1,234.000", 1234),
        ("1.234,000", 1234),
        ("1 234,000", 1234),
        ("1234.000", 1234),
        ("1,000", 1000),
        ("1,234,000", 1_234_000),
        ("1.234.000", 1_234_000),
        ("12,0", 12),
        ("1,234.500", None),
        ("1,234.567,000", None),
    ],
)
def test_thousands_and_decimal_marks(text, number):
    with nullcontext() if number else pytest.raises(ValueError, match="not a whole number"):
        assert values.parse_whole_number(text) == number


def test_what_cannot_be_counted_is_never_loaded_in_silence(ingest, settings):
    header = "Date,Country,Count,Agent type"
    sums = "2020060113,DE,1000,all-agents"
    users = "2020060113,(not set),100,user"
    result = ingest(hourly(header, sums), "hourly")
    assert result.code == 3 and "all-agents" in result.output and not stored_counts(settings)
    buffer = io.BytesIO()
    table = pa.table(pd.read_csv(io.StringIO(ONE_ROW)))
    pq.write_table(
        table, buffer, compression="none", write_page_checksum=True, write_statistics=False
    )
    damaged = buffer.getvalue().replace((100).to_bytes(8, "little"), (101).to_bytes(8, "little"))
    assert "is damaged" in ingest(damaged, "hourly").output
    assert "is an ORC file" in ingest(b"ORC\x0a\x06", "hourly").output
    assert "all-agents" in ingest(hourly(header, sums, users), "hourly").output
    assert stored_counts(settings) == [(13, "--", 100)]


def sums_of(count, country="CH", hours=range(24)):
    rows = (
        f"en.wikipedia,{n},2020-06-01 {h:02}:00,{country},{count}\n" for h in hours for n in (1, 2)
    )
    return "Project,Page ID,Date and Time,Country,Count\n" + "".join(rows)


def load(cli, settings, kind, *texts, options=()):
    files = [settings.home / f"export-{n}.csv" for n in range(len(texts))]
    for file, text in zip(files, texts, strict=True):
        file.write_text(text)
    return cli(settings, "ingest", "--kind", kind, *options, *files)


@pytest.mark.parametrize(
    ("kind", "first", "corrected", "other"),
    [
        ("hourly", sums_of(500), sums_of(501, hours=range(6)), sums_of(501, "DE")),
        ("global", TOTALS, TOTALS.replace("4217", "4300"), TOTALS.replace("28278", "7")),
    ],
    ids=["hourly", "global"],
)
def test_corrected_counts_are_not_added_to_the_earlier_ones(
    cli, settings, kind, first, corrected, other
):
    assert load(cli, settings, kind, first, corrected).code == 3
    assert load(cli, settings, kind, first).code == 0
    before = input_of(settings)
    result = load(cli, settings, kind, corrected)
    assert result.code == 3
    assert "corrects their counts" in result.output
    assert input_of(settings) == before
    assert load(cli, settings, kind, other).code == 0
    assert load(cli, settings, kind, corrected, options=["--allow-overlap"]).code == 0


@pytest.mark.parametrize("is_noted", [True, False], ids=["loaded now", "loaded by 0.4"])
def test_ingested_views_expire_and_all_else_stays(cli, settings, is_noted):
    write_day(settings, DAY)
    for hour in (10, 23):
        shutil.rmtree(layout.hour_folder(settings, "pageview_actor", DAY, hour))
    load(cli, settings, "hourly", sums_of(500))
    others = input_of(settings)
    load(cli, settings, "views", VIEWS, VIEWS.replace("04-02", "04-03"))
    if not is_noted:
        (settings.paths.private / "ingested-days.json").unlink()
    loaded = input_of(settings)

    source = source_of(settings)
    now = datetime.now(UTC)
    assert source.expire(now + timedelta(days=6)) == 0  # They were loaded late, and get a week.
    kept_long = home_with(settings.home, "input.retention_days = 36500")
    assert source_of(kept_long).expire(now + timedelta(days=8)) == 0
    assert input_of(settings) == loaded
    assert source.expire(now + timedelta(days=8)) == 2
    assert input_of(settings) == others


def test_ingested_views_still_expire_once_a_catalogs_table_is_read(cli, settings):
    load(cli, settings, "views", VIEWS)
    assert input_of(settings)
    changed = home_with(settings.home, "tables.pageview_actor = 'wmf.pageview_actor'")
    assert source_of(changed).expire(datetime.now(UTC) + timedelta(days=8)) == 1
    assert input_of(settings) == {}
