"""Times a release from a table of events, against Spark's own count of distinct ids.

python -m tests.benchmarks.events [speed] [tumult] [memory]
"""

import shutil
import sys
from datetime import timedelta

import pyarrow as pa

from tests.benchmarks.timing import timed
from tests.support.homes import DAY
from tools import synthetic_events
from tools.local_airflow import CHECKOUT

FOLDER = CHECKOUT / ".local/bench/events"
PAGES = 50_000
ROWS_PER_FILE = 1_250_000
K = 8
_READ = """
import os, sys
os.environ["PYSPARK_PYTHON"] = sys.executable
from pyspark.sql import SparkSession, functions as F
spark = (SparkSession.builder.master("local[*]").config("spark.driver.memory", "6g")
    .config("spark.ui.enabled", "false").config("spark.driver.bindAddress", "127.0.0.1")
    .config("spark.driver.host", "127.0.0.1").config("spark.sql.session.timeZone", "UTC")
    .config("spark.sql.warehouse.dir", sys.argv[1] + "/warehouse").getOrCreate())
rows = spark.read.parquet(sys.argv[1] + "/events")
rows = rows.where(f"event = 'page_view' AND to_date(happened_at) = '{sys.argv[2]}'")
"""
_PLAIN = """
counts = rows.groupBy("url", "country").agg(F.countDistinct("cookie_id"))
counts.write.mode("overwrite").parquet(sys.argv[1] + "/plain")
"""
_TUMULT = f"""
from tmlt.analytics import *
from dp_pageviews.policy.countries import Risk, countries_on
from datetime import date
urls = open(sys.argv[1] + "/pages.txt").read().split()
codes = [c.code for c in countries_on(date.fromisoformat(sys.argv[2])) if c.risk == Risk.LOWER]
session = Session.from_dataframe(RhoZCDPBudget(0.015), "rows",
    rows.select("cookie_id", "url", "country"), AddRowsWithID("cookie_id"))
query = (QueryBuilder("rows").enforce(MaxGroupsPerID("url", {K}))
    .enforce(MaxRowsPerGroupPerID("url", 1))
    .groupby(KeySet.from_dict({{"url": urls, "country": codes}})).count())
counts = session.evaluate(query, RhoZCDPBudget(0.015)).where("count >= 90")
counts.write.mode("overwrite").parquet(sys.argv[1] + "/tumult")
"""


def table(rows, pages=PAGES, of_one_id=0):
    """Writes it once. A third of the rows are different ids."""
    folder = FOLDER / f"{rows}-{pages}-{of_one_id}"
    if (folder / "pages.txt").exists():
        return folder
    parts = max(2, rows // ROWS_PER_FILE)
    for part in range(parts):
        events = synthetic_events.events_of(DAY, rows // parts, pages, part, parts)
        if (part + 1) * len(events) <= of_one_id:
            events = events.set_column(1, "cookie_id", pa.repeat("one-id", len(events)))
        day = DAY + timedelta(days=part == parts - 1)
        synthetic_events.write_part(folder, day, f"part-{part}", events)
    synthetic_events.write_list(folder, pages)
    return folder


def release(folder, command="aggregate", unread=()):
    home = folder / "home"
    shutil.rmtree(home, ignore_errors=True)
    program = [sys.executable, "-m", "dp_pageviews"]
    given = ["--site", "example.org", "--pages", folder / "pages.txt"]
    given += ["--events", folder / "events/dt={day}"]
    for key, text in synthetic_events.SETTINGS.items():
        if key not in unread:
            given.append(f"--set={key}={text}")
    timed([*program, "init", "--home", home, *given])
    return timed([*program, command, "--home", home, "--day", DAY])


def other(script, folder):
    return timed([sys.executable, "-c", _READ + script, folder, DAY])


def show(name, run):
    print(f"{name}: {run.seconds:.1f} s, {run.peak_bytes / 2**30:.1f} GB", flush=True)


def main(parts):
    if "speed" in parts:
        folder = table(30_000_000)
        show("30 million events, count(DISTINCT id)", other(_PLAIN, folder))
        same_columns = release(folder, unread=("events.agent", "events.referrer"))
        show("30 million events, aggregate of the same columns", same_columns)
        show("30 million events, aggregate with agents and referrers", release(folder))
        show("30 million events, run", release(folder, "run"))
    if "tumult" in parts:
        folder = table(3_000_000, pages=2000)
        show("3 million events of 2,000 pages, AddRowsWithID", other(_TUMULT, folder))
        show("3 million events of 2,000 pages, aggregate", release(folder))
    if "memory" in parts:
        show("One id with 10 million rows, aggregate", release(table(30_000_000, of_one_id=10**7)))
        show("300 million events, aggregate", release(table(300_000_000)))


if __name__ == "__main__":
    main(sys.argv[1:] or ["speed", "tumult", "memory"])
