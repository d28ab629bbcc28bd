"""The lookup at full size: what it adds to publishing, and loading one page's year."""

import shutil
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from playwright.sync_api import sync_playwright

from dp_pageviews.plan import plan_for
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.settings import load_settings
from dp_pageviews.simulation.geography import PROJECTS
from dp_pageviews.storage.stored import sha256
from tests.benchmarks.timing import timed
from tests.support.draws import drawn
from tests.support.homes import command, public_file
from tests.support.lookup import loaded, table_of
from tests.support.servers import free_port, is_listening, wait_until
from tools.local_airflow import background

FIRST, ROWS, PAGES = date(2024, 12, 25), 350_000, 4_000_000


class SyntheticFiles:
    """Each day has some 240,000 pages, and eight days have 1.2 million different ones."""

    def __init__(self, home, rows=ROWS):
        rng, self.home, self.rows = np.random.default_rng(0), home, rows
        letters = rng.integers(97, 123, (20_000, 6), dtype=np.uint8)
        words = pa.array([bytes(word).decode().title() for word in letters])
        titles = (words.take((rng.random(PAGES) ** 2 * 20_000).astype(int)) for _ in range(3))
        self.pages = pa.table(
            {
                "project": pa.array(PROJECTS).take((rng.random(PAGES) ** 4 * 29).astype(int)),
                "page_id": rng.choice(70_000_000, PAGES, replace=False),
                "title": pc.binary_join_element_wise(*titles, "_"),
                "item": pc.binary_join_element_wise(
                    "Q", pa.array(rng.integers(1, 10**8, PAGES)).cast("string"), ""
                ),
            }
        )
        with tempfile.TemporaryDirectory() as folder:
            self.metadata = drawn(load_settings(folder), FIRST).metadata()
        self.countries = plan_for(home, FIRST).country_names

    def rows_of(self, day):
        rng = np.random.default_rng(day.toordinal())
        page = (rng.random(self.rows + self.rows // 39) ** 5 * PAGES).astype(np.int64)
        country = (rng.random(len(page)) ** 2 * len(self.countries)).astype(np.int64)
        cells = np.unique(
            np.append(page, rng.integers(100_000, size=self.rows // 9)) << 8
            | np.resize(country, len(page) + self.rows // 9)
        )
        page, country = np.divmod(np.sort(rng.permutation(cells)[: self.rows]), 256)
        # Popular pages stay popular, and any page may have a spike.
        counts = 90 * (1 + rng.pareto(1.4, len(page))) + 2e6 / (page + 10) / (country + 1)
        rows = self.pages.take(page).append_column("count", [counts.astype(int)])
        rows = rows.add_column(0, "code", pa.array(list(self.countries)).take(country))
        rows = rows.add_column(
            0, "name", pa.array([n.replace(",", "") for n in self.countries.values()]).take(country)
        )
        sink = pa.BufferOutputStream()
        pyarrow.csv.write_csv(
            rows,
            sink,
            pyarrow.csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none"),
        )
        return rows, sink.getvalue().to_pybytes()

    def write(self, day):
        (rows, content), file = self.rows_of(day), public_file(self.home, day)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
        totals = dict.fromkeys(self.countries, 1)
        about = {
            "day": day,
            "sha256": sha256(content),
            "rows": len(rows),
            "bytes": len(content),
            "country_totals": totals,
        }
        self.metadata.model_copy(update=about).save(file.with_suffix(".json"))
        return rows


def added_to_publishing(files, day):
    """Publishing a day, less publishing it again, when its lookup is current."""
    rows = files.write(day)
    first = timed(command(files.home, "publish", "--day", day))
    again = timed(command(files.home, "publish", "--day", day))
    print(
        f"{day}, {len(rows):,} rows: publish takes {first.seconds:.1f} s in "
        f"{first.peak_bytes / 1e9:.1f} GB, of which the lookup "
        f"{first.seconds - again.seconds:.1f} s",
        flush=True,
    )


def time_loading(home, queries):
    port = free_port()
    server = [
        sys.executable,
        "-m",
        "http.server",
        "-b",
        "127.0.0.1",
        "-d",
        home.paths.public,
        str(port),
    ]
    with background(server, home.home / "server.log"), sync_playwright() as playwright:
        wait_until(lambda: is_listening(port), "the server")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for label, query in queries.items():
            times = []
            for _ in range(3):
                tab, requests = browser.new_context().new_page(), []
                tab.on("requestfinished", requests.append)
                start = time.perf_counter()
                tab.goto(f"http://127.0.0.1:{port}/{CURRENT.dataset}/lookup.html?{query}")
                tab.wait_for_selector("#view[aria-busy=false] table", timeout=300_000)
                times.append(time.perf_counter() - start)
            loaded(tab)  # The offer of pages with the same title comes after the view.
            sizes = [request.sizes() for request in requests]
            size = sum(each["responseBodySize"] + each["responseHeadersSize"] for each in sizes)
            print(
                f"{label}: {sorted(times)[1]:.2f} s, {size / 1e6:.2f} MB in {len(requests)} "
                f"requests, for {len(table_of(tab))} rows of the table",
                flush=True,
            )


def link_to(page):
    return f"project={page['project']}&page={page['title']}&id={page['page_id']}"


def main(number_of_days):
    days = [FIRST + timedelta(days=n) for n in range(number_of_days)]
    with tempfile.TemporaryDirectory() as folder:
        files = SyntheticFiles(home := load_settings(Path(folder)))
        oldest = files.write(days[0])
        for part in (days[1:14], days[15:-1]):  # Each ends one day before a block of eight is full.
            for day in part:
                files.write(day)
            seconds = timed(command(home, "reindex")).seconds
            print(
                f"reindex of {len(part)} more days: {seconds / len(part):.2f} s a day", flush=True
            )
            added_to_publishing(files, part[-1] + timedelta(days=1))
        sizes = [file.stat().st_size for file in (home.public_root / "lookup").rglob("*.gz")]
        print(f"{len(days)} days: {sum(sizes) / 1e9:.2f} GB in {len(sizes):,} files")
        popular, rare = (oldest.slice(n, 1).to_pylist()[0] for n in (0, len(oldest) - 1))
        country = f"country={next(iter(files.countries))}"
        queries = {
            "A page that is read every day": link_to(popular),
            "A rarely read page": link_to(rare),
            "A title that is typed": f"page={popular['title']}",
            "The largest country's top pages of a week": f"{country}&from={days[-7]}",
            "Its top pages of all days": f"{country}&from={days[0]}",
        }
        time_loading(home, queries)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 365)
