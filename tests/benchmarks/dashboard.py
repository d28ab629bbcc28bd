"""`update` on a month of a small site, and opening a large site's dashboard. In `make bench`."""

import shutil
import statistics
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.publishing import showing
from dp_pageviews.settings import load_settings
from tests.benchmarks.timing import timed
from tests.support.homes import command
from tests.support.lookup import loaded, static_server
from tests.support.site import site_home
from tests.support.totals import TOTALS_ON, publish_totals
from tools import synthetic_site

LAST = date(2026, 6, 20)
PAGES = 50_000


def a_month_of_a_small_site(folder):
    synthetic_site.write_site(folder)
    synthetic_site.write_month(folder / "logs", LAST)
    files = {"pages": "sitemap.xml", "logs": "logs/access.log*", "geoip": "countries.mmdb"}
    options = [f"--{name}={folder / file}" for name, file in files.items()]
    timed(command(load_settings(folder), "init", "--site=example.org", *options))
    for label in ("30 days", "nothing to do"):
        run = timed(command(load_settings(folder), "update"))
        print(f"update, {label}: {run.seconds:.0f} s in {run.peak_bytes / 1e9:.2f} GB", flush=True)


def paths_like_a_blogs(rng):
    """Six words from 5,000, so that the paths compress no better than real ones."""
    letters = np.array(list("etaoinshrdlucmfwypvbg"))
    words = ["".join(rng.choice(letters, rng.integers(3, 10))) for _ in range(5000)]
    chances = 1 / np.arange(1, 5001)
    picked = rng.choice(5000, (PAGES, 6), p=chances / chances.sum())
    return sorted(
        {f"/{2000 + n % 25}/{'-'.join(words[w] for w in row)}/" for n, row in enumerate(picked)}
    )


def a_year_of_a_large_site(folder):
    """The earlier days are written as files. The last goes through the publisher."""
    home, rng = site_home(folder, TOTALS_ON), np.random.default_rng(0)
    paths, first = paths_like_a_blogs(rng), LAST - timedelta(days=364)
    means = rng.permutation(20_000 / np.arange(1, len(paths) + 1))

    def counts():
        noisy = rng.poisson(means) + rng.normal(0, 14.1, len(paths)).round().astype(int)
        return dict(zip(paths, noisy.tolist(), strict=True))

    publish_totals(home, first, 90_000, {"US": 30_000}, counts())
    totals = DatasetFolder.named(home, "totals")
    described = totals.metadata(first)
    start = totals.read(f"{first}.tsv").partition(b"page\t")[0]
    for day in (first + timedelta(days=n) for n in range(1, 364)):
        content = start + "".join(f"page\t{p}\t{n}\n" for p, n in counts().items()).encode()
        totals.write(f"{day}.tsv", content)
        totals.write(f"{day}.json", described.describing(content).updated(day=day).to_bytes())
    began = time.perf_counter()
    showing.reindex(home)
    print(f"indexing 364 days of {len(paths):,} pages: {time.perf_counter() - began:.0f} s")
    began = time.perf_counter()
    publish_totals(home, LAST, 90_000, {"US": 30_000}, counts())
    print(f"publishing the next: {time.perf_counter() - began:.0f} s", flush=True)
    return home


def opening(home):
    sizes = "performance.getEntries().reduce((sum, each) => sum + (each.transferSize ?? 0), 0)"
    with sync_playwright() as playwright, static_server(home.public_root) as url:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for query in ("", "?range=week", "?range=year"):
            times = []
            for _ in range(3):
                with browser.new_context() as context:
                    tab, began = context.new_page(), time.perf_counter()
                    tab.goto(f"{url}/{query}")
                    loaded(tab)
                    times.append(time.perf_counter() - began)
                    assert tab.locator("#pages tbody tr").count() == 20
                    size = tab.evaluate(sizes)
            print(f"opening /{query}: {statistics.median(times):.1f} s, {size / 1e6:.2f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        if sys.argv[1:] != ["opening"]:
            a_month_of_a_small_site(Path(name, "small"))
        if sys.argv[1:] != ["update"]:
            opening(a_year_of_a_large_site(Path(name, "large")))
