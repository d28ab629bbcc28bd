"""Input that looks odd but is ordinary must be counted exactly."""

import json
import shutil
from datetime import date, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dp_pageviews import steps
from dp_pageviews.inputs import layout
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.keys import CELL
from tests.support.counting import aggregate, as_written, counted, through_hadoop
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, HISTORICAL_DAY, home_with, public_file
from tests.support.inputs import (
    ACTOR,
    HOURLY,
    add_times,
    dump_lines,
    hour_file,
    hour_files,
    replace_column,
    rewrite,
    small_cells,
    view,
    write_day,
    write_dump,
)


def true_counts(result):
    return {
        tuple(row[:3]): tuple(row[3:])
        for row in result.truth.cells[[*CELL, "views", "all_views"]].to_numpy()
    }


def test_only_flagged_pageviews_of_users_count(spark, tmp_path):
    settings = home_with(tmp_path / "a [home] with {odd} näme")
    write_day(settings, DAY)
    flagged = [view(geocoded_data={"country_code": "US", "country": "Renamed States"})]
    unflagged = [view(flag=f) for f in ("0", "true", "01", " 1", "", None)]
    unflagged += [view(x_analytics_map=None), view(x_analytics_map={})]
    ignored = [
        view(is_pageview=False),
        view(is_pageview=None),
        view(agent_type="spider"),
        view(agent_type="automated"),
        view(agent_type=None),
        view(page_id=None),
        view(pageview_info=None),
        view(geocoded_data=None),
        *[view(country=code) for code in ("--", "ZZ", "CN")] * 300,
    ]
    rows = pa.Table.from_pylist(flagged + unflagged + ignored, ACTOR)
    rows = rows.append_column("a_new_column", pa.repeat(1.5, len(rows)))
    pq.write_table(rows, hour_file(settings, DAY, 3, "odd.parquet"))
    write_dump(
        settings, DAY, [*dump_lines(small_cells()), "en.wikipedia Page_1 1 mobile-web 910 A910"]
    )
    hour_file(settings, DAY, 3, ".odd.parquet.checksum").write_text("bookkeeping")

    result = aggregate(settings, DAY)

    expected = {tuple(cell): (240, 240) for cell in small_cells()[CELL].to_numpy()}
    assert true_counts(result) == expected | {("en.wikipedia", 1, "US"): (241, 249)}
    assert not {"--", "ZZ", "CN"} & set(result.released["country"])
    assert set(result.released["title"]) == {
        f"Page_{n}" for n in range(1, 13)
    }  # Not the logs' titles.


def test_hourly_rows_are_summed_whatever_the_width_of_their_ids(spark, settings):
    write_day(settings, HISTORICAL_DAY, small_cells(views=2400))
    row = {"project": "wikidata", "page_id": 2, "country_code": "NA", "agent_type": "user"}
    rows = [row | {"view_count": n} for n in (7, 0, None)] + [
        row | {"view_count": 9, "agent_type": "spider"}
    ]
    wide = HOURLY.set(1, pa.field("page_id", pa.int64()))
    pq.write_table(
        pa.Table.from_pylist(rows, wide), hour_file(settings, HISTORICAL_DAY, 5, "wide.parquet")
    )
    counts = true_counts(aggregate(settings, HISTORICAL_DAY))
    assert (counts["wikidata", 2, "NA"], counts["wikidata", 2, "US"]) == (
        (2407, 2407),
        (2400, 2400),
    )


def test_true_counts_are_taken_before_the_join(spark, settings):
    cells = write_day(settings, DAY)
    write_dump(settings, DAY, dump_lines(cells[cells["project"] != "wikidata"]))
    result = aggregate(settings, DAY)
    assert true_counts(result)["wikidata", 1, "US"] == (240, 240)
    assert set(result.released["project"]) == {"en.wikipedia"}


def in_union_folder(file):
    rows = pq.ParquetFile(file).read()
    (below := file.parent / "HIVE_UNION_SUBDIR_1").mkdir()
    pq.write_table(rows[: len(rows) * 3 // 10], below / "000000_0")
    pq.write_table(rows[len(rows) * 3 // 10 :], file)


def as_structs(rows):
    for name in ("pageview_info", "geocoded_data", "x_analytics_map"):
        fields = [{key.upper(): value for key, value in row} for row in rows[name].to_pylist()]
        rows = replace_column(rows, name, pa.array(fields))
    return rows


def as_bytes(rows):
    rows = replace_column(rows, "agent_type", rows["agent_type"].cast("binary"))
    maps = rows["geocoded_data"].cast(pa.map_(pa.binary(), pa.binary()))
    return replace_column(rows, "geocoded_data", maps)


def as_lists(rows, kind=pa.list_):
    pairs = kind(pa.struct({"key": pa.string(), "value": pa.string()}))
    for name in ("pageview_info", "geocoded_data", "x_analytics_map"):
        values = [[(None, "x"), ("other", "y"), *row] for row in rows[name].to_pylist()]
        rows = replace_column(rows, name, pa.array(values, pairs))
    return rows


def recast(column, kind):
    return lambda file: rewrite(file, lambda t: replace_column(t, column, t[column].cast(kind)))


def in_pageview_folders(file):
    rows = pq.ParquetFile(file).read().drop_columns("is_pageview")
    for number, value in enumerate(("true", "false", "__HIVE_DEFAULT_PARTITION__")):
        (folder := file.parent / f"is_pageview={value}").mkdir()
        pq.write_table(rows[number:], folder / file.name)
    file.unlink()


NEWER_FORMS = [
    lambda file: rewrite(file, as_lists),
    lambda file: rewrite(file, lambda rows: as_lists(rows, pa.large_list)),
    recast("page_id", "double"),
    recast("page_id", pa.decimal128(38)),
    recast("page_id", pa.decimal128(25, 2)),
    recast("is_pageview", "uint8"),
    in_pageview_folders,
]


def test_other_tools_types_by_sparks_own_reader(spark, settings):
    write_day(settings, DAY)
    for file, change in zip(hour_files(settings, DAY), NEWER_FORMS, strict=False):
        change(file)
    assert counted(through_hadoop(settings)) == as_written()


def test_hives_folder_for_a_null_country_is_an_unknown_country(spark, settings):
    write_day(settings, HISTORICAL_DAY, small_cells(views=2400))
    write_dump(settings, HISTORICAL_DAY, dump_lines(small_cells(views=2500)))
    file = hour_file(settings, HISTORICAL_DAY, 3)
    (folder := file.parent / "country_code=__HIVE_DEFAULT_PARTITION__").mkdir()
    pq.write_table(pq.ParquetFile(file).read().drop_columns("country_code"), folder / file.name)
    assert counted(settings, HISTORICAL_DAY)["wikidata", 1, "--"] == (300, 300)
    assert aggregate(settings, HISTORICAL_DAY).truth.tally.odd_country_share == 0


def test_allowing_for_lost_rows_does_not_allow_surplus_ones(spark, tmp_path):
    settings = home_with(tmp_path, "input.max_public_gap = 1\ninput.max_public_share = 1.3")
    write_day(settings, DAY, small_cells(views=264))
    write_dump(settings, DAY, dump_lines(small_cells()))
    steps.run(settings, DAY)
    checks = Ledger(settings).latest(DAY).verdict.checks
    assert (checks["totals_match_dump"], checks["no_surplus_over_dump"]) == ("passed", "warning")


def with_bookkeeping(file):
    for name in (f".{file.name}.crc", "_committed_7", "_metadata", ".DS_Store", "_notes"):
        file.with_name(name).write_text("stale")
    (file.parent / "_temporary/0").mkdir(parents=True)
    shutil.copy(file, file.parent / "_temporary/0")


FORMS = [
    in_union_folder,
    with_bookkeeping,
    lambda file: file.rename(file.with_name("07:00.parquet")),
    lambda file: rewrite(file, lambda rows: rows, compression="brotli"),
    lambda file: rewrite(file, lambda rows: rows, row_group_size=7, data_page_version="2.0"),
    lambda file: rewrite(file, lambda rows: rows, use_dictionary=False),
    lambda file: rewrite(
        file, lambda rows: rows.rename_columns([n.upper() for n in rows.column_names])
    ),
    lambda file: rewrite(file, lambda t: replace_column(t, "page_id", t["page_id"].cast("string"))),
    lambda file: rewrite(file, lambda t: replace_column(t, "page_id", t["page_id"].cast("uint32"))),
    lambda file: rewrite(
        file, lambda t: t.append_column("ts", pa.repeat("2024-06-01T10:00:00Z", len(t)))
    ),
    lambda file: rewrite(file, lambda t: t.append_column("ts", pa.repeat(1.5, len(t)))),
    lambda file: rewrite(file, as_structs),
    lambda file: rewrite(file, as_bytes),
    *NEWER_FORMS,
]


def test_each_hour_as_another_tool_leaves_it_in_padded_folders(spark, settings):
    write_day(settings, DAY)
    for file, change in zip(hour_files(settings, DAY), FORMS, strict=False):
        change(file)
    day = layout.day_folder(settings, "pageview_actor", DAY)
    for hour in range(10):
        (day / f"hour={hour}").rename(day / f"hour={hour:02}")
    day.rename(day.with_name("day=01")).parent.rename(day.parent.with_name("month=06"))
    assert counted(settings) == as_written()


@pytest.mark.parametrize("seconds", [-5, 5])
def test_clocks_may_be_a_few_seconds_off(spark, settings, seconds):
    write_day(settings, DAY)
    add_times(settings, DAY, timedelta(seconds=seconds))
    rewrite(hour_file(settings, DAY, 0), lambda rows: rows, use_deprecated_int96_timestamps=True)
    assert counted(settings) == as_written()


def test_bots_that_are_meant_to_count_are_not_taken_for_repeated_views(spark, tmp_path):
    settings = home_with(tmp_path, "input.agent_types = ['user', 'spider']")
    write_day(settings, DAY)
    bots = pa.Table.from_pylist(
        [view(agent_type="spider", flag=flag) for flag in "10"] * 10_000, ACTOR
    )
    pq.write_table(bots, hour_file(settings, DAY, 3, "bots.parquet"))
    assert aggregate(settings).truth.tally.public_gap == 0


def test_faults_that_the_operator_allows_are_warnings_of_the_gate(spark, cli, tmp_path):
    settings = home_with(tmp_path, "input.min_public_share = 0.5")
    cells = small_cells()
    write_day(settings, DAY, cells.assign(country=cells["country"].replace("DE", "ZZ")))
    write_dump(settings, DAY, dump_lines(small_cells(views=400)))  # 40% of the logs are lost.
    settings.paths.page_items.mkdir()
    items = {"project": ["enwiki"], "page_id": [1], "item_id": ["Q1"]}
    pq.write_table(pa.table(items), settings.paths.page_items / "items.parquet")
    assert cli(settings, "run", "--day", DAY).code == 0
    warnings = set(Ledger(settings).latest(DAY).verdict.named("warning"))
    assert {"totals_match_dump", "country_codes_known", "item_ids_found"} <= warnings


@pytest.mark.parametrize("ids", ["no column", "null", "only in the views"])
def test_the_first_days_are_keyed_on_titles(spark, cli, settings, ids):
    day, titles = date(2015, 8, 1), ["", "One", 'a\\b_"c"', "Only_in_the_logs"]
    write_day(settings, day, small_cells(views=24_000, pages=3))

    def titled(rows):
        rows = rows.append_column("page_title", pa.array(titles).take(rows["page_id"]))
        if ids == "null":
            return replace_column(rows, "page_id", pa.nulls(len(rows), pa.int32()))
        return rows.drop_columns("page_id") if ids == "no column" else rows

    for file in hour_files(settings, day):
        rewrite(file, titled)
    known = "" if ids == "only in the views" else "7"
    lines = [
        f"en.wikipedia One {known or 'null'} desktop 36000 A1",
        "en.wikipedia One mobile-web 36000 A1",
    ]
    lines += [r'en.wikipedia "a\\b_\"c\"" null desktop 72000 A1', "wikidata One desktop 72000 A1"]
    write_dump(settings, day, [*lines, "wikidata - null desktop 900 A1"])
    settings = home_with(settings.home, "eras.pre_2017.fail.drop_rate = 1")

    assert cli(settings, "run", "--day", day).code == 0

    rows = [line.split("\t") for line in public_file(settings, day).read_text().splitlines()]
    assert [row[1:5] for row in rows if int(row[5]) > 12_000] == [
        [country, *page]
        for page in (
            ["en.wikipedia", known, "One"],
            ["en.wikipedia", "", titles[2]],
            ["wikidata", "", "One"],
        )
        for country in ("DE", "NA", "US")
    ]
    assert all(abs(int(row[5]) - 24_000) < 7000 for row in rows if row[1] == "US")
    metadata = json.loads(public_file(settings, day).with_suffix(".json").read_text())
    assert metadata["keyed_on"] == "page_title"


@pytest.mark.parametrize("change", ["none", "no ids", "one id", "no titles"])
def test_no_row_chooses_the_key(spark, settings, change):
    day = date(2015, 10, 1)
    write_day(settings, day, small_cells(views=24_000, pages=2))

    def titled(rows):
        return rows.append_column(
            "page_title", pa.array(["", "Page_1", "Page_2"]).take(rows["page_id"])
        )

    def changed(rows):
        if change == "no titles":
            return replace_column(rows, "page_title", pa.repeat("-", len(rows)))
        is_null = [change != "none" and (n > 0 or change == "no ids") for n in range(len(rows))]
        return replace_column(rows, "page_id", pa.array(rows["page_id"].to_pylist(), mask=is_null))

    for file in hour_files(settings, day):
        rewrite(file, titled)
    rewrite(hour_file(settings, day, 7), changed)
    assert list(counted(settings, day).values()) == [(24_000, 24_000)] * 12
    steps.aggregate(settings, day)
    assert Ledger(settings).latest(day).metadata().keyed_on == "page_title"
    by_id = home_with(settings.home, "input.page_ids_from = 2015-07-01")
    assert change != "none" or {page for _, page, _ in counted(by_id, day)} == {1, 2}


def test_empty_cells_at_the_adaptive_floor_are_counted(spark, tmp_path):
    settings, day = home_with(tmp_path, "eras.historical.thresholds = 'adaptive'"), HISTORICAL_DAY
    with_verdict(drawn(settings, day - timedelta(days=1)))
    steps.publish(settings, day - timedelta(days=1))
    cells = small_cells(views=2400)
    cells.loc[(cells["country"] == "NA") & (cells["page_id"] <= 2), "views"] = 0  # Rows of zero.
    write_day(settings, day, cells)
    assert aggregate(settings, day).truth.tally.empty_cells_at_floor == {"NA": 4}
