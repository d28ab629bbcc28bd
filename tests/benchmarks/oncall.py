"""How long the on-call page takes to build with 4,000 days: python -m tests.benchmarks.oncall"""

import shutil
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

from dp_pageviews import steps
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.monitoring.page import overview_page
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.eras import days_between, era_of, yesterday
from tests.support.draws import Drawer, simulated_cells, store
from tests.support.homes import home_with, public_file

DAYS = 4000


def fill(settings):
    """One real day for each era, copied to all the others."""
    models = {}
    for day in days_between(yesterday() - timedelta(days=DAYS - 1), yesterday()):
        if model := models.get(era_of(day)):
            folder = settings.paths.private / f"ledger/{day}/draw-1"
            shutil.copytree(
                model.path,
                folder,
                ignore=shutil.ignore_patterns("truth", "data_docs", "counts.tsv"),
            )
            public_file(settings, day).touch()
        else:
            plan = plan_for(settings, day)
            models[era_of(day)] = store(settings, plan, Drawer(plan, simulated_cells()).draw())
            steps.run(settings, day)
        Activity(settings).note_dag_run(day, era_of(day).dag_id, "a run")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        settings = home_with(Path(sys.argv[1] if sys.argv[1:] else scratch))
        fill(settings)
        for _ in range(3):
            start = time.perf_counter()
            page = overview_page(settings)
            print(f"{DAYS} days: {time.perf_counter() - start:.2f} s, {len(page) / 1000:.0f} kB")
