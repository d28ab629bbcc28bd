import re
import subprocess
import time
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pyarrow.parquet as pq
import pytest

from dp_pageviews.dataset import tsv
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.eras import HISTORICAL
from dp_pageviews.policy.keys import CELL
from tests.support.cluster import spark_cluster
from tests.support.events import event, events_home, partition, table_of, write_events
from tests.support.homes import DAY, HISTORICAL_DAY, command, home_with, public_file, run_process
from tests.support.inputs import write_day
from tests.support.servers import wait_until
from tests.support.statistics import GEOMETRIC_30, has_scale, has_shape

pytestmark = pytest.mark.extended
PAGES, VIEWS = 600, 2400


def noise_tasks(cluster):
    """The executor of each finished task of the stage that adds the noise."""
    started = (event["Stage Info"] for event in cluster.logged("SparkListenerStageSubmitted"))
    # The later stages of this kind collect the metrics and the test cells.
    noise = next(s["Stage ID"] for s in started if re.match("collect.*buckets.py", s["Stage Name"]))
    return [
        task["Task Info"]["Executor ID"]
        for task in cluster.logged("SparkListenerTaskEnd")
        if task["Stage ID"] == noise and task["Task End Reason"]["Reason"] == "Success"
    ]


@pytest.mark.parametrize("kill_a_worker", [False, True])
def test_two_workers_make_one_complete_draw_with_independent_noise(tmp_path, kill_a_worker):
    with spark_cluster(tmp_path / "cluster") as cluster:
        settings = home_with(
            tmp_path / "home", spark=f"master = 'spark://127.0.0.1:{cluster.port}'\n{cluster.conf}"
        )
        countries = plan_for(settings, HISTORICAL_DAY).mechanism.countries
        # Every cell is far above the threshold, so the file shows the whole key space.
        cells = pd.MultiIndex.from_product(
            [["wikidata"], range(PAGES), countries], names=CELL
        ).to_frame(index=False)
        write_day(settings, HISTORICAL_DAY, cells.assign(views=VIEWS))
        release = command(settings, "run", "--day", HISTORICAL_DAY)
        with subprocess.Popen(release, stderr=subprocess.PIPE, text=True) as job:
            if kill_a_worker:
                kill_while_adding_noise(job, cluster.workers[0], tmp_path / "cluster/a")
            output = job.stderr.read()
        assert job.returncode == 0, output
        if kill_a_worker:
            ends = [
                task["Task End Reason"]["Reason"] for task in cluster.logged("SparkListenerTaskEnd")
            ]
            assert {"ExecutorLostFailure", "Resubmitted", "FetchFailed"} & set(ends)
        else:
            assert len(set(noise_tasks(cluster))) == 2

    (draw,) = Ledger(settings).draws(HISTORICAL_DAY)
    assert public_file(settings, HISTORICAL_DAY).read_bytes() == draw.counts()
    rows = tsv.decode(draw.counts(), HISTORICAL)
    assert rows[CELL].equals(cells)
    noise = rows["count"].to_numpy() - VIEWS
    assert has_scale(noise, GEOMETRIC_30) and has_shape(noise, GEOMETRIC_30)
    between_pages = np.corrcoef(noise.reshape(PAGES, -1)) - np.eye(PAGES)
    assert np.abs(between_pages).max() < 0.7  # A shared generator would make two pages equal.


def kill_while_adding_noise(job, worker, folder):
    (log,) = wait_until(lambda: list(folder.glob("app-*/*/stderr")), "the executor")
    family = [psutil.Process(worker.pid), *psutil.Process(worker.pid).children(recursive=True)]
    next(line for line in job.stderr if "adding noise" in line)
    start = len(log.read_text())
    while job.poll() is None and "Running task" not in log.read_text()[start:]:
        time.sleep(0.002)
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def test_the_workers_bound_a_visitor_whose_events_lie_in_many_files(tmp_path):
    with spark_cluster(tmp_path / "cluster") as cluster:
        master = f"master = 'spark://127.0.0.1:{cluster.port}'\n{cluster.conf}"
        home = events_home(tmp_path / "home", "totals.enabled = true", spark=master)
        rows = [event(f"reader-{number}", "/a/", number) for number in range(2000)]
        rows += [event("reloader", "/b/", second, "NZ") for second in range(400)]
        write_events(home.home, rows, late=rows)
        for number in range(1, 12):
            pq.write_table(table_of(rows), partition(home.home) / f"part-{number}.parquet")
        result = run_process(command(home, "run", "--day", DAY))
        assert result.code == 0, result.output
        tasks = cluster.logged("SparkListenerTaskEnd")
    assert len({task["Task Info"]["Executor ID"] for task in tasks}) == 2
    lines = [line.split("\t") for line in public_file(home).read_text().splitlines()]
    large = {(row[1], row[4]): int(row[6]) for row in lines if int(row[6]) > 250}
    assert large == {("US", "/a/"): pytest.approx(2000, abs=200)}
    logged = "".join(file.read_text() for file in cluster.events.iterdir())
    assert "SparkListenerJobStart" in logged and not re.search(r"xxhash64\(\d|reloader", logged)
