"""Catalog tables in Spark's own catalog. tests/system/test_catalog.py has a Hive metastore."""

import shutil
from datetime import timedelta

import pytest

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.sources import source_of
from tests.support.counting import aggregate, as_written, counted
from tests.support.homes import DAY, HISTORICAL_DAY, home_with
from tests.support.inputs import hour_file, small_cells, write_day


@pytest.fixture
def sql(spark):
    yield spark.sql
    for table in spark.catalog.listTables():
        spark.sql(f"DROP {'VIEW' if table.tableType == 'VIEW' else 'TABLE'} {table.name}")


def test_a_parquet_table_gets_a_folders_checks_and_only_its_day_is_read(sql, settings):
    for day in (DAY, DAY + timedelta(days=1)):
        write_day(settings, day)
    sql(f"CREATE TABLE actor USING parquet LOCATION '{settings.paths.pageview_actor}'")
    settings = home_with(settings.home, "tables.pageview_actor = 'default.actor'")
    assert "all 24 hours of default.actor" in source_of(settings).missing("pageviews", DAY)
    sql("MSCK REPAIR TABLE actor")
    for marker in settings.home.rglob("_SUCCESS"):
        marker.unlink()
    hour_file(settings, DAY + timedelta(days=1), 0).write_text("damaged")
    assert counted(settings) == as_written()

    shutil.copy(hour_file(settings, DAY, 3), hour_file(settings, DAY, 3, "part-0_copy_1"))
    with pytest.raises(InputError, match="part-0_copy_1 is a copy"):
        counted(settings)

    (settings.paths.pageview_actor / ".hoodie").mkdir()
    with pytest.raises(InputError, match="a Hudi table"):
        counted(settings)


@pytest.mark.parametrize("table", ["hourly", "recent"])
def test_other_formats_and_views_with_items_from_a_table(spark, sql, settings, table):
    write_day(settings, HISTORICAL_DAY, small_cells(views=2400))
    rows = spark.read.parquet(str(settings.paths.pageview_hourly))
    rows.write.partitionBy("year", "month", "day", "hour").saveAsTable("hourly", "orc")
    sql("CREATE VIEW recent AS SELECT * FROM hourly WHERE year > 2019")
    shutil.rmtree(layout.day_folder(settings, "pageview_hourly", HISTORICAL_DAY))
    sql("""CREATE TABLE items USING parquet PARTITIONED BY (snapshot) AS SELECT * FROM VALUES
        ('Q1', 'wikidatawiki', 1, '2020-05-25'), ('Q2', 'wikidatawiki', 1, '2020-06-08')
        AS (item_id, wiki_db, page_id, snapshot)""")
    tables = f"tables = {{ pageview_hourly = '{table}', page_items = 'items' }}"

    result = aggregate(home_with(settings.home, tables), HISTORICAL_DAY)

    assert result.truth.cells["views"].tolist() == [2400] * 72
    assert set(result.released["item_id"]) == {"", "Q1"}
