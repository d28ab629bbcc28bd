"""Input that must be refused with exit code 3 before any budget is spent."""

import bz2
import shutil
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.ledger.draws import Ledger
from tests.support.counting import as_written, counted, through_hadoop
from tests.support.homes import DAY, HISTORICAL_DAY, home_with
from tests.support.inputs import (
    ACTOR,
    HOURLY,
    TEXT_MAP,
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


@pytest.fixture
def refused(cli):
    def check(settings, *names, day=DAY):
        result = cli(settings, "run", "--day", day)
        assert result.code == 3, result.output
        assert all(name in result.output for name in names), result.output
        assert "Traceback" not in result.output
        assert Ledger(settings).days() == [] and not (settings.home / "public").exists()

    return check


def cut(path, keep):
    content = path.read_bytes()
    path.write_bytes(content[: int(keep * len(content))])


def copy(file, name):
    (file.parent / name).resolve().parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(file, (file.parent / name).resolve())


FILE_FAULTS = {
    "no marker": (lambda file: file.with_name("_SUCCESS").unlink(), "_SUCCESS marker for hour 7"),
    "no file": (lambda file: file.unlink(), "no rows for hour 7"),
    "no rows": (lambda file: rewrite(file, lambda t: t.slice(0, 0)), "no rows for hour 7"),
    "zero bytes": (lambda file: cut(file, 0), "hour=7/part-0.parquet is damaged"),
    "cut": (lambda file: cut(file, 0.5), "hour=7/part-0.parquet is damaged"),
    "no column": (
        lambda file: rewrite(file, lambda t: t.drop(["x_analytics_map"])),
        "no column x_analytics_map",
    ),
    "mistyped": (
        lambda file: rewrite(file, lambda t: replace_column(t, "page_id", t["is_pageview"])),
        "Column page_id",
    ),
    "repeated": (lambda file: copy(file, "part-0_copy_1"), "part-0_copy_1 is a copy of"),
    "repeated below": (lambda file: copy(file, "backup/part-0"), "is a copy of"),
    "being copied": (lambda file: copy(file, "000001_0._COPYING_"), "hour=7/000001_0._COPYING_"),
    "hidden": (lambda file: copy(file, "_part-1"), "hour=7/_part-1 holds Parquet"),
    "in no hour": (lambda file: copy(file, "../hour=24/part-0"), "hour=24/part-0 is in no folder"),
    "beside the hours": (lambda file: copy(file, "../late.parquet"), "day=1/late.parquet is in no"),
    "transactional": (lambda file: copy(file, "delta_0001_0001/bucket_0"), "transactional"),
    "hour twice": (lambda file: copy(file, "../hour=07/part-0"), "both hour=7 and hour=07"),
    "day twice": (lambda file: copy(file, "../../day=01/hour=7/part-0"), "is there twice"),
    "orc": (lambda file: file.write_bytes(b"ORC\x0a\x06"), "part-0.parquet is an ORC file"),
    "not a table": (
        lambda file: file.with_name("notes.txt").write_text("x"),
        "notes.txt is damaged or not",
    ),
}


@pytest.mark.parametrize("fault", FILE_FAULTS)
def test_a_bad_hour(settings, refused, fault):
    write_day(settings, DAY)
    damage, message = FILE_FAULTS[fault]
    damage(hour_file(settings, DAY, 7))
    refused(settings, message)


def many_lines():
    return [f"en.wikipedia Tail_{n * 7919 % 10**6} {n + 100} desktop 1 A1" for n in range(90_000)]


DUMP_FAULTS = {
    "missing": (lambda dump: dump.unlink(), "missing"),
    "zero bytes": (lambda dump: cut(dump, 0), "is empty"),
    "no lines": (lambda dump: dump.write_bytes(bz2.compress(b"")), "is empty"),
    "cut early": (lambda dump: cut(dump, 0.01), "cut short"),
    "cut late": (lambda dump: cut(dump, 0.999), "cut short"),
    "an error page": (lambda dump: dump.write_text("<html>503</html>"), "not bzip2"),
    "an endless line": (
        lambda dump: dump.write_bytes(bz2.compress(b"a" * 3_000_000)),
        "max_line_length",
    ),
}


@pytest.mark.parametrize("fault", DUMP_FAULTS)
def test_a_bad_dump_file(settings, refused, fault):
    write_day(settings, DAY)
    damage, message = DUMP_FAULTS[fault]
    damage(
        write_dump(
            settings, DAY, many_lines() if fault == "cut late" else dump_lines(small_cells())
        )
    )
    refused(settings, "pageviews-20240601-user.bz2", message)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["not,a,dump"] * 3, "not in the dump's format"),
        ([*dump_lines(small_cells()), *["bad line"] * 6], "6 of the 30 lines"),
        ([*dump_lines(small_cells()), "en.wikipedia X 99 desktop -4 A4"], "negative counts"),
        (["en.wikipedia Five_columns desktop 900 A900"], "no page with an id"),
        ([*many_lines(), f"en.wikipedia {'x' * 20_000} 1 desktop 1 A1"], "max_line_length"),
    ],
    ids=["unparsable", "too many bad lines", "negative", "no ids", "a long line far in"],
)
def test_bad_dump_lines(spark, settings, refused, lines, message):
    write_day(settings, DAY)
    write_dump(settings, DAY, lines)
    refused(settings, message)


def flip_bytes(path, start):
    content = bytearray(path.read_bytes())
    content[start : start + 24] = b"\xff" * 24
    path.write_bytes(content)


def test_damage_inside_a_parquet_file(spark, settings, refused):
    write_day(settings, DAY)
    flip_bytes(hour_file(settings, DAY, 7), 4)
    refused(settings, "hour=7/part-0.parquet is damaged")


def test_damage_far_inside_the_dump(spark, settings, refused):
    write_day(settings, DAY)
    dump = write_dump(settings, DAY, dump_lines(small_cells()) + many_lines())
    flip_bytes(dump, dump.stat().st_size * 9 // 10)
    refused(settings, "pageviews-20240601-user.bz2 is damaged")


def test_too_large_a_key_space(tasks_here, tmp_path, refused):
    settings = home_with(tmp_path, "input.max_pages = 23")
    write_day(settings, DAY)
    refused(settings, "24 pages", "input.max_pages")


def test_a_negative_count_that_its_cell_would_hide(tasks_here, settings, refused):
    write_day(settings, HISTORICAL_DAY)
    row = {
        "project": "wikidata",
        "page_id": 1,
        "country_code": "US",
        "agent_type": "user",
        "view_count": -1,
    }
    pq.write_table(
        pa.Table.from_pylist([row], HOURLY), hour_file(settings, HISTORICAL_DAY, 23, "more.parquet")
    )
    refused(settings, "negative view_count in hour 23", day=HISTORICAL_DAY)


def test_almost_no_flagged_views(tasks_here, settings, refused):
    write_day(settings, DAY, flag="0")
    refused(settings, "include_pv")


def test_an_hour_of_bots_only(tasks_here, settings, refused):
    write_day(settings, DAY)
    pq.write_table(
        pa.Table.from_pylist([view(agent_type="spider")], ACTOR), hour_file(settings, DAY, 0)
    )
    refused(settings, "no view that counts in hour 0")


@pytest.mark.parametrize("day", [DAY, HISTORICAL_DAY])
@pytest.mark.parametrize(
    ("public", "fault"),
    [(462, "under 97%"), (248, "under 97%"), (232, "over 103%"), (198, "over 103%")],
)
def test_a_table_that_is_over_3_percent_from_the_dump(
    tasks_here, settings, refused, day, public, fault
):
    write_day(settings, day)
    write_dump(settings, day, dump_lines(small_cells(views=public)))
    refused(settings, fault, layout.dump_path(settings, day).name, day=day)


@pytest.mark.parametrize("public", [234, 247])
def test_a_table_within_3_percent_of_the_dump(tasks_here, settings, public):
    write_day(settings, DAY)
    write_dump(settings, DAY, dump_lines(small_cells(views=public)))
    assert counted(settings) == as_written()


def drop_reloads(settings, hours=range(24)):
    for hour in hours:
        rewrite(hour_file(settings, DAY, hour), lambda t: t.filter(pc.field("page_id") < 100))


def test_a_table_of_flagged_rows_alone_must_be_declared(tasks_here, settings, refused):
    write_day(settings, DAY)
    write_dump(settings, DAY, dump_lines(small_cells(views=282)))
    declared = home_with(settings.home, "input.only_flagged_rows = true")
    refused(declared, "Remove input.only_flagged_rows")
    drop_reloads(settings)
    assert counted(declared) == as_written()
    refused(home_with(settings.home), "set input.only_flagged_rows")


@pytest.mark.parametrize(("public", "fault"), [(240, "flag every view"), (500, "under 50%")])
def test_a_declared_table_is_still_checked(tasks_here, tmp_path, refused, public, fault):
    settings = home_with(tmp_path, "input.only_flagged_rows = true")
    write_day(settings, DAY)
    drop_reloads(settings)
    write_dump(settings, DAY, dump_lines(small_cells(views=public)))
    refused(settings, fault)


def split_into(file, rows, pieces, order):
    for number, part in enumerate(np.array_split(order, pieces)):
        pq.write_table(rows.take(part), file.with_name(f"part-{number}.parquet"))


@pytest.mark.parametrize("layout_of_rows", ["shuffled, with times", "sorted, without times"])
def test_one_old_file_that_a_rerun_left_in_one_hour(tasks_here, settings, layout_of_rows):
    cells = small_cells(pages=40)
    write_day(settings, DAY, cells)
    file = hour_file(settings, DAY, 7)
    orders = [np.arange(pq.read_metadata(file).num_rows)] * 2
    if "shuffled" in layout_of_rows:
        add_times(settings, DAY)
        orders = [np.random.default_rng(seed).permutation(orders[0]) for seed in (0, 1)]
    rows = pq.ParquetFile(file).read()
    split_into(file, rows, 5, orders[0])
    assert sum(views for views, _ in counted(settings).values()) == cells["views"].sum()
    split_into(file, rows, 4, orders[1])
    with pytest.raises(InputError, match="same rows twice in hour 7,"):
        counted(settings)


@pytest.mark.parametrize("reader", ["native", "spark"])
def test_country_codes_are_read_as_ingest_reads_them(spark, settings, reader):
    cells = small_cells(views=120)
    spelled = cells.assign(country=cells["country"].map({"DE": "de", "NA": "UK", "US": "us"}))
    usual = cells.assign(country=cells["country"].replace("NA", "GB"))
    write_day(settings, DAY, pd.concat([spelled, usual]))
    found = counted(through_hadoop(settings) if reader == "spark" else settings)
    assert {country for _, _, country in found} == {"DE", "GB", "US"}
    assert set(found.values()) == {(240, 240)}


def test_a_changed_value_that_only_the_pages_checksum_shows(spark, settings, refused):
    write_day(settings, DAY)
    file = hour_file(settings, DAY, 7)
    rewrite(
        file,
        lambda rows: rows,
        compression="none",
        write_page_checksum=True,
        write_statistics=False,
    )
    file.write_bytes(file.read_bytes().replace(b"wikidata", b"wikidate", 1))
    refused(settings, "hour=7/part-0.parquet is damaged")


def test_ids_that_are_not_numbers(spark, settings, refused):
    write_day(settings, DAY)
    rewrite(
        hour_file(settings, DAY, 7),
        lambda t: replace_column(t, "page_id", pa.repeat("0x1F", len(t))),
    )
    refused(settings, "Column page_id of", "hour=7/part-0.parquet")


def test_views_written_twice_in_other_bytes(tasks_here, settings, refused):
    write_day(settings, DAY)
    for file in hour_files(settings, DAY):
        pq.write_table(pq.ParquetFile(file).read()[1:], file.with_name("again"), compression="zstd")
    refused(settings, "same rows twice in all 24 hours")


@pytest.mark.parametrize(
    ("pieces", "reader"), [(1, "native"), (3, "native"), (30, "native"), (3, "spark")]
)
def test_an_hour_written_twice_in_another_order_and_other_files(spark, settings, pieces, reader):
    write_day(settings, DAY)
    add_times(settings, DAY)
    file = hour_file(settings, DAY, 7)
    rows = pq.ParquetFile(file).read()
    for number, part in enumerate(
        np.array_split(np.random.default_rng(0).permutation(len(rows)), pieces)
    ):
        pq.write_table(rows.take(part), file.with_name(f"again-{number}"))
    with pytest.raises(InputError, match="same rows twice in hour 7"):
        counted(through_hadoop(settings) if reader == "spark" else settings)


@pytest.mark.parametrize(
    ("column", "value"),
    [("page_id", 1.5), ("page_id", 2.0**60), ("page_id", Decimal("1.5")), ("is_pageview", 2)],
)
def test_numbers_that_would_change_if_they_were_converted(spark, settings, refused, column, value):
    write_day(settings, DAY)
    rewrite(
        hour_file(settings, DAY, 7), lambda t: replace_column(t, column, pa.repeat(value, len(t)))
    )
    refused(settings, f"Column {column} of")


def test_one_hours_files_under_another(settings, refused):
    write_day(settings, DAY)
    add_times(settings, DAY)
    copy(hour_file(settings, DAY, 3), "../hour=4/part-0.parquet")
    refused(settings, "hour=4/part-0.parquet is a copy of")


def test_another_days_files(tasks_here, settings, refused):
    write_day(settings, DAY)
    add_times(settings, DAY, timedelta(days=-4))
    refused(settings, "ts is not of 2024-06-01 in all 24 hours")


def test_a_filter_that_flags_everything(tasks_here, cli, settings, refused):
    write_day(settings, DAY, small_cells(views=72, pages=1))
    drop_reloads(settings)
    refused(settings, "flag every view", "input.max_flagged_share")
    assert (
        cli(home_with(settings.home, "input.max_flagged_share = 1"), "aggregate", "--day", DAY).code
        == 0
    )


@pytest.mark.parametrize("country", [None, "CN"])
def test_no_view_from_a_country_that_may_be_published(tasks_here, settings, refused, country):
    write_day(settings, DAY, small_cells().assign(country=country))
    refused(settings, "a country that may be published")


def test_a_later_day_without_page_ids(settings, refused):
    write_day(settings, HISTORICAL_DAY)
    rewrite(hour_file(settings, HISTORICAL_DAY, 0), lambda rows: rows.drop_columns("page_id"))
    refused(settings, "no column page_id", day=HISTORICAL_DAY)


def test_a_filter_that_fails_open_in_the_evening(tasks_here, settings, refused):
    write_day(settings, DAY, small_cells(views=480))
    drop_reloads(settings, [22, 23])
    flags = pa.array([{"include_pv": flag} for flag in "110"], TEXT_MAP)
    for file in hour_files(settings, DAY)[:22]:
        rewrite(
            file, lambda t: replace_column(t, "x_analytics_map", flags.take(np.arange(len(t)) % 3))
        )
    refused(settings, "in hours 22, 23 of")
