"""What totals give a site, through the real pipeline and with the settings that `init` writes.

python -m tests.benchmarks.totals [synthetic] [real]
"""

import sys
import tempfile
from collections import Counter
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

from dp_pageviews import steps
from dp_pageviews.dataset.folder import DatasetFolder, published_tsv
from dp_pageviews.policy.page_paths import page_id_of
from dp_pageviews.settings import load_settings
from dp_pageviews.sources.logs.loaded_day import loaded_views
from dp_pageviews.spark.session import spark_application
from tests.benchmarks.timing import timed
from tests.support.events import real_visits
from tests.support.homes import DAY, home_with
from tests.support.site import line
from tools import synthetic_site

DAYS = [DAY + timedelta(days=n) for n in range(30)]
RUNS = 3


def released(folder, *options):
    given = ["--site", synthetic_site.NAME, "--pages", folder / "sitemap.xml"]
    given += ["--logs", folder / "logs/*", "--geoip", folder / "countries.mmdb"]
    timed([sys.executable, "-m", "dp_pageviews", "init", "--home", folder, *given, *options])
    home = load_settings(folder)
    errors = [error for _, error in steps.run_range(home, DAYS) if error]
    assert not errors, errors
    return home


def is_shown(counts, deviation):
    """As on the dashboard: noise alone would show a row in one of ten such lists."""
    return counts >= norm.isf(0.1 / len(counts)) * deviation


def figures_of(home):
    folder = DatasetFolder.named(home, "totals")
    described = folder.metadata(DAYS[0])
    options = {"sep": "\t", "names": described.columns, "na_filter": False, "index_col": [0, 1]}
    counts = pd.DataFrame(
        {day: pd.read_csv(folder.path / f"{day}.tsv", **options)["count"] for day in DAYS}
    )
    figures = {"ε": described.guarantees[0].epsilon}
    shown = {}
    for table in ("page", "country", "referrer"):
        rows, deviation = counts.loc[table], described.standard_deviations[table]
        shown[table] = is_shown(rows.sum(axis=1), deviation * len(DAYS) ** 0.5)
        figures[f"{table} rows a day"] = np.mean([is_shown(rows[d], deviation).sum() for d in DAYS])
        figures[f"{table} rows in all"] = shown[table].sum()

    true = Counter()
    visitors = false_rows = 0
    for day in DAYS:
        views = pd.concat(table.to_pandas() for table in loaded_views(home, day))
        true.update(views["page_id"][views["number"] > 0].value_counts().to_dict())
        visitors += views["is_first"].sum()
        cells = set(zip(views["page_id"], views["country"], strict=True))
        for fields in (
            row.split("\t") for row in published_tsv(home, day).read_text().splitlines()
        ):
            false_rows += (int(fields[3]), fields[1]) not in cells
    sums = counts.loc["page"].sum(axis=1)
    truths = np.array([true[page_id_of(path)] for path in sums.index])
    figures["pages within 25%"] = (shown["page"] & (abs(sums - truths) <= truths / 4)).sum()
    figures["a day's visitors ±%"] = 100 * described.intervals_95["visitors"] * len(DAYS) / visitors
    figures["rows from noise alone"] = false_rows
    return figures


def synthetic(folder, views, rho):
    synthetic_site.write_site(folder)
    for day in DAYS:
        synthetic_site.write_log(folder / f"logs/access.log-{day:%Y%m%d}", day, views)
    return figures_of(released(folder, f"--set=eras.current.rho={rho}"))


def real(folder, visitors, seed):
    """The visits are real. Their days, times and addresses are synthetic."""
    visits, paths = real_visits()
    synthetic_site.write_site(folder, paths)
    (folder / "logs").mkdir()
    rng = np.random.default_rng(seed)
    for number, day in enumerate(DAYS):
        start = number * 86_400
        views = [
            (start - 5, "/robots.txt", "20.9.9.9"),
            (start + 86_405, "/robots.txt", "20.9.9.9"),
        ]
        countries = synthetic_site.zipf(rng, 3, visitors)
        for visitor, chosen in enumerate(rng.choice(len(visits), visitors, replace=False)):
            address = f"{20 + countries[visitor]}.1.{visitor // 250}.{visitor % 250 + 1}"
            first = start + visitor * 86_000 // visitors
            views += [(first + n, path, address) for n, path in enumerate(visits[chosen])]
        lines = [line(path, address, at) for at, path, address in sorted(views)]
        (folder / f"logs/access.log-{day:%Y%m%d}").write_text("".join(lines))
    return figures_of(released(folder))


def show(label, figures):
    print(
        f"{label}: {', '.join(f'{name} {value:.3g}' for name, value in figures.items())}",
        flush=True,
    )


def main(folder, parts):
    if "synthetic" in parts:
        for views, rho in [(1000, 0.015), (5000, 0.015), (30_000, 0.015), (5000, 0.06)]:
            show(
                f"{views:,} views a day, ρ={rho}", synthetic(folder / f"{views}-{rho}", views, rho)
            )
    if "real" in parts:
        for visitors in (2000, len(real_visits()[0])):
            runs = pd.DataFrame(real(folder / f"{visitors}-{n}", visitors, n) for n in range(RUNS))
            each = runs["pages within 25%"].tolist()
            show(f"{visitors:,} real visits a day, mean of {RUNS} runs {each}", runs.mean())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, spark_application(home_with(Path(name))):
        main(Path(name), sys.argv[1:] or ["synthetic", "real"])
