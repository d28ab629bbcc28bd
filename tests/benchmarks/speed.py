"""`make bench`: whole `dp-pageviews` processes beside whole plain ones, on the same files."""

import os
import platform
import statistics
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import psutil
import pyarrow.parquet as pq

from dp_pageviews.inputs import layout
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.eras import days_between, era_of
from tests.benchmarks.access_logs import time_access_logs
from tests.benchmarks.days import home_reading, simulated
from tests.benchmarks.sampler import time_samplers
from tests.benchmarks.timing import Run, timed
from tests.support.homes import HISTORICAL_DAY, command
from tests.support.s3 import moto, new_bucket

DAY = date(2024, 6, 1)
TINY, FOR_THE_SLOW, FROM_A_BUCKET = 0.0002, 0.002, 0.1
NEEDED = (
    "is_pageview",
    "agent_type",
    "page_id",
    "pageview_info",
    "geocoded_data",
    "x_analytics_map",
    "ts",
)
ROUNDS = int(os.environ.get("ROUNDS", "3"))


def ours(source, *arguments, name="aggregate") -> Run:
    with tempfile.TemporaryDirectory() as folder:
        home = home_reading(source, Path(folder))
        return timed(command(home, name, *(arguments or ("--day", DAY))))


def plain(source, job, *arguments, environment=None, day=DAY) -> Run:
    script = Path(__file__).with_name("plain.py")
    with tempfile.TemporaryDirectory() as folder:
        views = layout.day_folder(source, era_of(day).table, day)
        return timed([sys.executable, script, job, views, f"{folder}/out", *arguments], environment)


def parquet_files(source, day=DAY):
    return sorted(layout.day_folder(source, era_of(day).table, day).rglob("*.parquet"))


def median(runs):
    return statistics.median(run.seconds for run in runs)


def spread(runs):
    times = sorted(run.seconds for run in runs)
    return f"{median(runs):.1f} s ({times[0]:.1f} to {times[-1]:.1f})"


def a_large_day(scale):
    """Each job once, since they take 20 minutes together."""
    source = simulated(scale, [DAY])
    run, spark, duckdb = ours(source), plain(source, "spark"), plain(source, "duckdb")
    unpacking = plain(source, "bzip2", layout.dump_path(source, DAY))
    print(
        f"scale {scale:g}: {run.seconds:.0f} s in {run.peak_bytes / 1e9:.1f} GB, of which the dump "
        f"{run.between('reading the public', 'counting'):.0f} s and counting "
        f"{run.between('counting', 'adding noise'):.0f} s; only decompressing the dump, on one "
        f"core, {unpacking.seconds:.0f} s; "
        f"plain Spark {spark.seconds:.0f} s (× {run.seconds / spark.seconds:.2f}); "
        f"plain DuckDB {duckdb.seconds:.0f} s (× {run.seconds / duckdb.seconds:.2f})",
        flush=True,
    )
    return run.seconds


def against_plain(scale, day=DAY):
    source = simulated(scale, [day])
    rounds = []
    for _ in range(ROUNDS):
        run = ours(source, "--day", day)
        rounds.append((run, plain(source, "spark", day=day), plain(source, "duckdb", day=day)))
    runs, spark, duckdb = zip(*rounds, strict=True)
    rows = sum(pq.read_metadata(file).num_rows for file in parquet_files(source, day))
    seconds = median(runs)
    dump = statistics.median(run.between("reading the public", "counting") for run in runs)
    print(
        f"{era_of(day).name}, scale {scale:g}, {rows:,} rows: {spread(runs)}, "
        f"of which the dump {dump:.1f} s, "
        f"in {max(run.peak_bytes for run in runs) / 1e9:.1f} GB; "
        f"plain Spark {spread(spark)} (× {seconds / median(spark):.2f}); "
        f"plain DuckDB {spread(duckdb)} (× {seconds / median(duckdb):.2f})",
        flush=True,
    )
    return seconds


def a_range(first):
    days = list(days_between(first, first + timedelta(days=9)))
    run = ours(simulated(TINY, days), "--from", first, "--to", days[-1], name="run")
    print(f"ten tiny days from {first}, validated and published: {run.seconds / 10:.1f} s a day")


def other_libraries():
    source = simulated(FOR_THE_SLOW, [DAY])
    countries = {"COUNTRIES": " ".join(plan_for(source, DAY).mechanism.countries)}
    runs = {
        "ours": ours(source),
        "stock Tumult": ours(source, "--day", DAY, "--engine", "tumult"),
        "PipelineDP": plain(
            source, "pipelinedp", layout.dump_path(source, DAY), environment=countries
        ),
    }
    times = "; ".join(f"{name} {run.seconds:.1f} s" for name, run in runs.items())
    print(f"scale {FOR_THE_SLOW:g}: {times}", flush=True)


def from_a_bucket(scale, from_a_folder):
    source, needed, stored = simulated(scale, [DAY]), 0, 0
    for file in parquet_files(source):
        footer, stored = pq.read_metadata(file), stored + file.stat().st_size
        groups = map(footer.row_group, range(footer.num_row_groups))
        chunks = (group.column(n) for group in groups for n in range(group.num_columns))
        needed += sum(
            c.total_compressed_size for c in chunks if c.path_in_schema.startswith(NEEDED)
        )
    with (
        tempfile.TemporaryDirectory() as folder,
        moto(Path(folder)) as port,
        new_bucket(port) as bucket,
    ):
        bucket.sync(source.paths.pageview_actor, "views")
        home = home_reading(
            source,
            Path(folder, "home"),
            pageview_actor=f"{bucket.root}/views",
            options=bucket.options,
        )
        bucket.proxy.bytes_sent = 0
        seconds = timed(command(home, "aggregate", "--day", DAY), bucket.environment).seconds
    print(
        f"scale {scale:g} from moto: {seconds:.1f} s (× {seconds / from_a_folder:.2f}); fetched "
        f"{bucket.proxy.bytes_sent:,} bytes of {stored:,}, for columns of {needed:,}",
        flush=True,
    )


def with_rollups(scale, without):
    with tempfile.TemporaryDirectory() as folder:
        home = home_reading(simulated(scale, [DAY]), Path(folder), "[rollups]\nperiods = ['week']")
        seconds = timed(command(home, "aggregate", "--day", DAY)).seconds
        kept = sum(file.stat().st_size for file in Path(folder).glob("private/**/kept/*"))
    print(
        f"  roll-ups on: {seconds:.1f} s (× {seconds / without:.2f}), keeping {kept / 1e6:.1f} MB",
        flush=True,
    )


def main(scales):
    memory = psutil.virtual_memory().total / 2**30
    print(f"{psutil.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()}")
    times = {}
    for scale in scales:
        times[scale] = seconds = (a_large_day if scale > FROM_A_BUCKET else against_plain)(scale)
        if scale > FROM_A_BUCKET and FROM_A_BUCKET in times:
            print(f"  {seconds / times[FROM_A_BUCKET]:.1f} times scale {FROM_A_BUCKET:g}")
        if scale >= FROM_A_BUCKET:
            with_rollups(scale, seconds)
        if scale == FROM_A_BUCKET:
            from_a_bucket(scale, seconds)
            against_plain(scale, HISTORICAL_DAY)
    for first in (DAY, HISTORICAL_DAY):
        a_range(first)
    other_libraries()
    time_samplers()
    time_access_logs()


if __name__ == "__main__":
    main([float(scale) for scale in sys.argv[1:]] or [TINY, 0.04, 0.1, 1])
