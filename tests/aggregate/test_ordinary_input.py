"""Input that looks odd but is ordinary must be counted exactly."""

import pyarrow as pa
import pyarrow.parquet as pq

from dp_pageviews.aggregate.job import aggregate_day, open_input
from dp_pageviews.inputs.layout import day_folder
from dp_pageviews.inputs.pageviews import read_parquet, views_of
from dp_pageviews.inputs.public_counts import read_public_counts
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.keys import CELL
from tests.support.homes import DAY, HISTORICAL_DAY, home_with, wikimedia_file
from tests.support.inputs import (
    ACTOR,
    HOURLY,
    dump_lines,
    hour_file,
    small_cells,
    view,
    write_day,
    write_dump,
)
from tests.support.spark import bytes_read


def aggregate(settings, day):
    plan = plan_for(settings, day)
    with open_input(settings, plan) as source:
        return aggregate_day(settings, plan, source, "fast")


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


def test_the_private_input_is_scanned_once(spark, settings):
    write_day(settings, DAY)
    plan = plan_for(settings, DAY)
    with open_input(settings, plan) as source:
        rows = read_parquet(spark, source.files, day_folder(settings, plan.table, DAY))
        start = bytes_read(spark)
        views_of(rows, plan.table, settings).write.format("noop").mode("append").save()
        one_scan = bytes_read(spark) - start
        aggregate_day(settings, plan, source, "fast")
    assert 0 < bytes_read(spark) - start - one_scan <= one_scan


def test_the_dump_is_summed_by_id_and_titled_by_the_most_viewed(spark, settings):
    dump = write_dump(
        settings,
        DAY,
        [
            "en.wikipedia A_redirect 1 desktop 70 A70",
            "en.wikipedia Target 1 desktop 40 A40",
            "en.wikipedia Target 1 mobile-web 40 A40",
            "de.wikipedia Just_under 1 desktop 149 A149",
            r'en.wikipedia "\"Weird_Al\"_Yankovic" 2 desktop 150 A150',
            r'en.wikipedia "\"Heroes\"" 3 desktop 150 A150',
            "en.wikipedia - 4 desktop 140 A140",
            "en.wikipedia NaN 4 desktop 10 A10",
            "wikidata With\ttab\udcff 5 mobile-app 150 A150",
            "en.wikipedia Special:Search null desktop 9000 A9000",
            "en.wikipedia Five_columns desktop 9000 A9000",
            "en.wikipedia 1759 desktop 9000 A9000",
            "a stray line",
            "",
        ],
    )
    settings.paths.page_items.mkdir()
    items = {
        "project": ["en.wikipedia"] * 3,
        "page_id": [1, 1, 2],
        "item_id": ["Q42", "Q42", "Q\t1"],
    }
    pq.write_table(pa.table(items), settings.paths.page_items / "items.parquet")
    counts = read_public_counts(spark, settings, dump, 150)
    assert counts.skipped_lines == 1
    assert sorted(map(tuple, counts.pages.collect())) == [
        ("en.wikipedia", 1, 150, "Target", "Q42"),
        ("en.wikipedia", 2, 150, '"Weird_Al"_Yankovic', ""),
        ("en.wikipedia", 3, 150, '"Heroes"', ""),
        ("en.wikipedia", 4, 150, "NaN", ""),
        ("wikidata", 5, 150, "With_tab\ufffd", ""),
    ]


def test_real_dump_lines_all_parse(spark, settings):
    lines = wikimedia_file("data/pageview_complete_real_lines.txt").read_text().splitlines()
    counts = read_public_counts(spark, settings, write_dump(settings, DAY, lines), 11)
    assert (counts.skipped_lines, counts.pages.collect()) == (
        0,
        [("ab.wikipedia", 7945, 11, "1759", "")],
    )
