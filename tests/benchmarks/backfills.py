"""A long plan, and 60 tiny days in three ways: python -m tests.benchmarks.backfills [DAYS]

One run for each day is slow, so it gets only the first DAYS of them, 10 by default.
"""

import sys
import tempfile
import time
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path

from dp_pageviews.inputs import layout
from dp_pageviews.policy.eras import HISTORICAL, PRE_2017, days_between, era_of
from tests.benchmarks.days import home_reading
from tests.benchmarks.timing import timed
from tests.support.airflow import Api
from tests.support.homes import command, home_with, public_file
from tests.support.inputs import small_cells, write_day
from tests.support.servers import free_port
from tools.local_airflow import LocalAirflow

DAG_ID = "dp_pageviews_backfill"
PLANNED_DAYS = 2800
FIRST_DAY = date(2020, 6, 1)


def time_the_plan(folder):
    """It opens no file, so they can be empty. Each day has 24 hours of two files, and a dump."""
    home = home_with(folder)
    days = [PRE_2017.first_day + timedelta(n) for n in range(PLANNED_DAYS)]
    for day in days:
        for hour in layout.HOURS:
            partition = layout.hour_folder(home, era_of(day).table, day, hour)
            partition.mkdir(parents=True)
            (partition / "part-0.parquet").write_text("x")
            (partition / "_SUCCESS").touch()
        layout.dump_path(home, day).parent.mkdir(parents=True, exist_ok=True)
        layout.dump_path(home, day).write_text("x")
    run = timed(command(home, "run", "--from", days[0], "--to", days[-1], "--dry-run"))
    assert f"{PLANNED_DAYS:,} ready" in run.lines[-1][1]
    print(f"the plan of {PLANNED_DAYS:,} days: {run.seconds:.1f} s", flush=True)


@contextmanager
def timed_on_airflow(name, source, folder, days):
    """Airflow is running before the clock starts."""
    folder.mkdir()
    home = home_reading(source, folder / "home")
    airflow = LocalAirflow(folder / "airflow", home.home, free_port())
    airflow.prepare()
    with airflow.running():
        api = Api(airflow)
        start = time.perf_counter()
        yield api
        seconds = time.perf_counter() - start
    assert all(public_file(home, day).exists() for day in days)
    print(f"{len(days)} days by {name}: {seconds:.0f} s", flush=True)


def time_backfills(folder, number, number_in_single_runs):
    days = list(days_between(FIRST_DAY, FIRST_DAY + timedelta(number - 1)))
    source = home_with(folder / "source")
    for day in days:
        write_day(source, day, small_cells(views=2400))
    home = home_reading(source, folder / "command")
    run = timed(command(home, "run", "--from", days[0], "--to", days[-1]))
    print(f"{number} days by run --from --to: {run.seconds:.0f} s", flush=True)
    with timed_on_airflow("the backfill DAG", source, folder / "batches", days) as api:
        api.finished(api.trigger(DAG_ID, **{"from": str(days[0]), "to": str(days[-1])}))
    days = days[:number_in_single_runs]
    with timed_on_airflow("one run for each", source, folder / "runs", days) as api:
        api.unpause(HISTORICAL.dag_id)
        api.backfill_runs(api.backfill(days[0], days[-1], HISTORICAL.dag_id), HISTORICAL.dag_id)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        time_the_plan(Path(scratch, "plan"))
        time_backfills(Path(scratch), 60, int(sys.argv[1]) if sys.argv[1:] else 10)
