"""`make accuracy`: a month and its weeks against the sums of their daily files."""

import sys
import tempfile
from datetime import date
from pathlib import Path

import duckdb
import pandas as pd

from dp_pageviews import steps
from dp_pageviews.dataset import tsv
from dp_pageviews.inputs import layout
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.policy.keys import CELL
from dp_pageviews.policy.periods import period_of
from dp_pageviews.spark.session import spark_application
from tests.benchmarks.days import home_reading, simulated
from tests.benchmarks.plain import VIEWS
from tests.support.homes import public_file

SEED = 11
MONTH = period_of(date(2024, 4, 1), "month")
WEEKS = [period_of(day, "week") for day in MONTH.days[:28:7]]
SIZES = {"largest 10": (0, 10), "11 to 30": (10, 30), "31 to 60": (30, 60), "the rest": (60, None)}


def truth_of(settings, day):
    """The key space's cells that had any view, counted apart from the pipeline."""
    rows = f"'{layout.day_folder(settings, CURRENT.table, day)}/*/*.parquet'"
    flagged = VIEWS.format(rows=rows)
    every = flagged.replace("AND x_analytics_map['include_pv'] = '1'", "")
    views, any_views = (
        duckdb.sql(f"SELECT *, count(*) AS views FROM ({query}) GROUP BY ALL")
        .df()
        .set_index(CELL)["views"]
        for query in (flagged, every)
    )
    cells = views.reindex(any_views.index, fill_value=0).reset_index()
    dump = pd.read_csv(
        layout.dump_path(settings, day), sep=" ", header=None, quoting=3, usecols=[0, 2, 4]
    )
    totals = dump.dropna().astype({2: int}).groupby([0, 2])[4].sum()
    is_listed = cells.set_index(CELL[:2]).index.isin(totals.index[totals >= 150])
    return cells[is_listed & cells["country"].isin(plan_for(settings, day).mechanism.countries)]


def summed(frames, column):
    return pd.concat(frames).groupby(CELL)[column].sum()


def compare(settings, period, truths):
    truth = summed([truths[day] for day in period.days], "views")
    daily = summed(
        [tsv.decode(public_file(settings, d).read_bytes(), CURRENT) for d in period.days], "count"
    )
    rolled = pd.read_parquet(settings.home / f"public/{period.key}.parquet")
    rolled = (
        rolled.drop(columns="country")
        .rename(columns={"country_code": "country"})
        .set_index(CELL)["count"]
    )
    ranked = truth.groupby("country").sum().sort_values(ascending=False).index
    print(f"\n{period}")
    for name, counts in (("daily files", daily), ("roll-up", rolled)):
        true = truth.reindex(counts.index)
        error = (counts - true).abs() / true
        recovered = counts.clip(upper=true.fillna(0))
        by_country = recovered.groupby("country").sum().reindex(ranked, fill_value=0)
        totals = truth.groupby("country").sum()[ranked]
        sizes = (
            f"{size} {by_country.iloc[a:b].sum() / totals.iloc[a:b].sum():.1%}"
            for size, (a, b) in SIZES.items()
        )
        print(
            f"  {name}: {len(counts):,} cells, {(error <= 0.25).sum():,} within 25%, "
            f"{(error <= 0.5).mean():.1%} within 50%, {true.isna().sum()} spurious; recovered "
            f"{recovered.sum() / truth.sum():.1%} ({', '.join(sizes)})"
        )


def main(scale):
    source = simulated(scale, MONTH.days, SEED)
    with tempfile.TemporaryDirectory() as folder, spark_application(source):
        settings = home_reading(source, Path(folder), "[rollups]\nperiods = ['week', 'month']")
        for day in MONTH.days:
            steps.run(settings, day)
        steps.rollup_all_due(settings)
        truths = {day: truth_of(settings, day) for day in MONTH.days}
        for period in (*WEEKS, MONTH):
            compare(settings, period, truths)
        days = [tsv.decode(public_file(settings, day).read_bytes(), CURRENT) for day in MONTH.days]
        spurious = sum(
            rows.merge(truths[day], "left", CELL)["views"].isna().sum()
            for day, rows in zip(MONTH.days, days, strict=True)
        )
        print(f"\nThe days themselves: {spurious} spurious of {sum(map(len, days)):,} rows")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 0.002)
