"""What sites of three sizes can publish, by day, week and month. Part of `make accuracy`."""

import tempfile
import tomllib
from datetime import date
from pathlib import Path

from dp_pageviews import steps
from dp_pageviews.dataset.folder import published_tsv
from dp_pageviews.ingest.access_logs.loading import ingest_logs
from dp_pageviews.policy.periods import period_of
from dp_pageviews.spark.session import spark_application
from dp_pageviews.tuning.tuner import tune_day
from tests.support.homes import home_with
from tests.support.site import site_home
from tools.synthetic_site import write_log

FIRST = date(2026, 2, 1)
MONTH = period_of(FIRST, "month")
WEEK = period_of(MONTH.days[1], "week")


def load(home, days, views):
    """Returns the true number of views. Each log ends with a line of the next day."""
    totals = {}
    for day in days:
        write_log(home.home / "access.log", day, views)
        totals[day] = ingest_logs(home, [home.home / "access.log"], replace=True).lines["views"]
    return totals


def measure(folder, views, periods):
    home = site_home(folder)
    load(home, [FIRST], views)
    advice = tune_day(home, FIRST, {}, from_logs=True).advice
    home = site_home(folder, f"{advice}\n[rollups]\nperiods = ['week', 'month']\n")
    days = sorted({day for period in periods for day in period.days})
    totals = load(home, days, views)
    assert not any(error for _, error in steps.run_range(home, days))
    print(f"{views:,} views a day: {tomllib.loads(advice)['eras']['current']}")
    for period in periods:
        steps.rollup(home, period)
    for label, keys in (("day", WEEK.days), *((period.kind, [period]) for period in periods)):
        files = [
            [line.split("\t") for line in published_tsv(home, key).read_text().splitlines()]
            for key in keys
        ]
        true = sum(totals[day] for key in keys for day in getattr(key, "days", [key]))
        rows, pages, countries = (
            sum(len({tuple(row[n] for n in columns) for row in file}) for file in files) / len(keys)
            for columns in ((1, 4), (4,), (1,))
        )
        share = sum(int(row[6]) for file in files for row in file) / true
        print(
            f"  {label}: {rows:,.0f} rows, {pages:.0f} pages, {countries:.0f} countries, "
            f"{share:.0%} of all views",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, spark_application(home_with(Path(name))):
        measure(Path(name, "small"), 1000, [WEEK, MONTH])
        measure(Path(name, "medium"), 30_000, [WEEK, MONTH])
        measure(Path(name, "large"), 1_000_000, [WEEK])
