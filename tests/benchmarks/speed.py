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
from dp_pageviews.policy.eras import days_between
from tests.benchmarks.days import home_reading, simulated
from tests.benchmarks.sampler import time_samplers
from tests.benchmarks.timing import Run, timed
from tests.support.homes import command
from tests.support.s3 import moto, new_bucket

DAY = date(2024, 6, 1)
TINY, FOR_THE_SLOW, FROM_A_BUCKET = 0.0002, 0.002, 0.1
RANGE = list(days_between(DAY, DAY + timedelta(days=9)))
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


def plain(source, job, *arguments, environment=None) -> Run:
    script = Path(__file__).with_name("plain.py")
    with tempfile.TemporaryDirectory() as folder:
        day = layout.day_folder(source, "pageview_actor", DAY)
        return timed([sys.executable, script, job, day, f"{folder}/out", *arguments], environment)


def parquet_files(source):
    return sorted(layout.day_folder(source, "pageview_actor", DAY).rglob("*.parquet"))


def median(runs):
    return statistics.median(run.seconds for run in runs)


def against_plain(scale):
    source = simulated(scale, [DAY])
    rounds = [
        (ours(source), plain(source, "spark"), plain(source, "duckdb"))
        for _ in range(ROUNDS if scale <= 0.1 else 1)
    ]
    runs, spark, duckdb = zip(*rounds, strict=True)
    rows = sum(pq.read_metadata(file).num_rows for file in parquet_files(source))
    own, dump = (
        median(runs),
        statistics.median(run.between("reading the public", "counting") for run in runs),
    )
    print(
        f"scale {scale:g}, {rows:,} rows: {own:.1f} s, of which the dump {dump:.1f} s, "
        f"in {max(run.peak_bytes for run in runs) / 1e9:.1f} GB; "
        f"plain Spark {median(spark):.1f} s (× {own / median(spark):.2f}); "
        f"plain DuckDB {median(duckdb):.1f} s (× {own / median(duckdb):.2f})",
        flush=True,
    )
    return own


def a_range():
    run = ours(simulated(TINY, RANGE), "--from", RANGE[0], "--to", RANGE[-1], name="run")
    print(
        f"{len(RANGE)} tiny days, validated and published: {run.seconds / len(RANGE):.1f} s a day"
    )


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
    )


def main(scales):
    memory = psutil.virtual_memory().total / 2**30
    print(f"{psutil.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()}")
    for scale in scales:
        seconds = against_plain(scale)
        if scale >= FROM_A_BUCKET:
            with_rollups(scale, seconds)
        if scale == FROM_A_BUCKET:
            from_a_bucket(scale, seconds)
    a_range()
    other_libraries()
    time_samplers()


if __name__ == "__main__":
    main([float(scale) for scale in sys.argv[1:]] or [TINY, 0.04, 0.1])
