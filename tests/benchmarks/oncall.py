"""The page, `status` and a watchdog round with 4,000 days: python -m tests.benchmarks.oncall"""

import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from dp_pageviews.monitoring.page import overview_page
from dp_pageviews.monitoring.status import Status
from dp_pageviews.monitoring.watchdog import run_checks
from tests.support.homes import home_with
from tests.support.many_days import fill_with_days
from tests.support.s3 import moto, new_bucket

DAYS = 4000
WORKS = {
    "the first survey": Status,
    "the page": overview_page,
    "the page again": overview_page,
    "status": Status,
    "a watchdog round": lambda settings: run_checks(settings, datetime.now(UTC)).keep(settings),
}


def measure(where, settings, requests):
    fill_with_days(settings, DAYS, with_reports=True)
    for name, work in WORKS.items():
        requests.clear()
        start = time.perf_counter()
        work(settings)
        seconds = time.perf_counter() - start
        print(f"{where}, {name}: {seconds:.2f} s, {len(requests)} requests", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure("folder", home_with(Path(scratch, "home")), [])
        with moto(Path(scratch)) as port, new_bucket(port) as bucket:
            measure("moto", bucket.home(), bucket.proxy.requests)
