"""What totals give a site of each size, through the real pipeline. Part of `make accuracy`."""

import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
from scipy.stats import norm

from dp_pageviews import steps
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.sources.logs.loaded_day import loaded_views
from dp_pageviews.spark.session import spark_application
from tests.support.homes import home_with
from tests.support.site import site_home
from tests.support.totals import TOTALS_ON
from tools.synthetic_site import write_log

DAYS = [date(2026, 3, 1) + timedelta(days=n) for n in range(30)]


def shown(counts, deviation):
    """As on the dashboard: noise alone would show a row in one of ten such lists."""
    return int((counts >= norm.isf(0.1 / len(counts)) * deviation).sum())


def report(home, days, label):
    folder = DatasetFolder.named(home, "totals")
    described = folder.metadata(days[0])
    options = {"sep": "\t", "names": described.columns, "na_filter": False, "index_col": [0, 1]}
    counts = pd.DataFrame(
        {d: pd.read_csv(folder.path / f"{d}.tsv", **options)["count"] for d in days}
    )
    figures = []
    for table in ("page", "country"):
        rows, deviation = counts.loc[table], described.standard_deviations[table]
        daily = sum(shown(rows[day], deviation) for day in days) / len(days)
        in_all = shown(rows.sum(axis=1), deviation * len(days) ** 0.5)
        figures.append(f"{table} rows {daily:.0f} a day and {in_all} in {len(days)} days")
    true = pd.Series(
        {d: sum((t["number"].to_numpy() == 1).sum() for t in loaded_views(home, d)) for d in days}
    )
    errors = (counts.loc["visitors"].iloc[0] - true).abs()
    print(
        f"{label}, ε={described.guarantees[0].epsilon}: {'; '.join(figures)}; a day's visitors "
        f"±{described.intervals_95['visitors'] / true.mean():.1%}, and the worst day was "
        f"{(errors / true).max():.1%} off",
        flush=True,
    )


def measure(folder, views, rho):
    home = site_home(folder, f"logs = 'logs/*'\n{TOTALS_ON}rho = {rho}\n")
    for day in DAYS:
        write_log(folder / f"logs/access.log-{day:%Y%m%d}", day, views)
    assert not any(error for _, error in steps.run_range(home, DAYS))
    report(home, DAYS, f"{views:,} views a day, ρ={rho}")


if __name__ == "__main__":
    cases = [(1000, 0.015), (5000, 0.015), (30_000, 0.015), (5000, 0.06), (5000, 0.25)]
    with tempfile.TemporaryDirectory() as name, spark_application(home_with(Path(name))):
        for number in map(int, sys.argv[1:] or range(len(cases))):
            measure(Path(name, str(number)), *cases[number])
