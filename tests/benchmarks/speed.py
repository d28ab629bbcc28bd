"""`make bench`: both engines against a plain group-by, and the sampler against OpenDP's."""

import platform
import statistics
import sys
import tempfile
import threading
import time
from contextlib import suppress
from datetime import date
from fractions import Fraction
from pathlib import Path
from unittest.mock import patch

import psutil
from pyspark.sql import functions as F

from dp_pageviews.aggregate.drawing import describe
from dp_pageviews.aggregate.job import aggregate_day, open_input
from dp_pageviews.dataset import tsv
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.pageviews import read_parquet, views_of
from dp_pageviews.inputs.partitions import private_files
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.keys import CELL
from dp_pageviews.privacy.sampler import DiscreteGaussian, TwoSidedGeometric, sample
from dp_pageviews.quality.gate import assess
from dp_pageviews.spark.session import spark_application
from tests.benchmarks.days import simulated
from tests.support.spark import bytes_read

DAY = date(2024, 6, 1)
STOCK_UP_TO = 0.01


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def plain_group_by(spark, settings, plan, source):
    """The counts that a release estimates, with its threshold and nothing else."""
    rows = read_parquet(spark, source.files, layout.day_folder(settings, plan.table, plan.day))
    counts = views_of(rows, plan.table, settings).where("views > 0").groupBy(*CELL).count()
    with tempfile.TemporaryDirectory() as folder:
        large = counts.where(F.col("count") >= plan.parameters.release_threshold)
        large.write.csv(f"{folder}/counts", sep="\t")


def private(settings, plan, source, engine):
    """Input checks, counting, noise, threshold, the written file and every metric."""
    private_files(settings, plan.table, plan.day)
    aggregate = aggregate_day(settings, plan, source, engine)
    counts = tsv.encode(aggregate.released, plan.era, plan.country_names)
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "counts.tsv").write_bytes(counts)
        aggregate.truth.save(Path(folder) / "truth")
    metadata = describe(settings, plan, aggregate, counts, 1, plan.mechanism.budget)
    assess(aggregate.released, aggregate.truth, metadata, plan.parameters, [])


def compare_engines(spark, settings, scale, rounds):
    plan = plan_for(settings, DAY)
    start = time.perf_counter()
    with open_input(settings, plan) as source:
        dump = time.perf_counter() - start
        plain, fast = [], []
        for _ in range(rounds):
            before = bytes_read(spark)
            plain.append(seconds(plain_group_by, spark, settings, plan, source))
            between = bytes_read(spark)
            fast.append(seconds(private, settings, plan, source, "fast"))
        scans = (bytes_read(spark) - between) / (between - before)
        plain, fast = statistics.median(plain), statistics.median(fast)
        cells = source.keys.pages.count() * len(source.keys.countries)
        line = (
            f"scale {scale:g}: {cells:,} cells; dump {dump:.1f} s; plain {plain:.1f} s; "
            f"fast {fast:.1f} s = {fast / plain:.2f} × plain, reading {scans:.2f} × its bytes"
        )
        if rounds > 1 and scale <= STOCK_UP_TO:
            stock = seconds(private, settings, plan, source, "tumult")
            line += f"; tumult {stock:.1f} s = {stock / fast:.1f} × fast"
    return line


def with_hot_page(spark, settings):
    """The same files, with a tenth of the views moved to one page as they are read."""

    def skewed(*arguments):
        views, hot = views_of(*arguments), F.monotonically_increasing_id() % 10 == 0
        page = {"project": "en.wikipedia", "page_id": 10}
        return views.withColumns({k: F.when(hot, v).otherwise(F.col(k)) for k, v in page.items()})

    plan = plan_for(settings, DAY)
    with (
        open_input(settings, plan) as source,
        patch("dp_pageviews.aggregate.census.views_of", skewed),
    ):
        return seconds(private, settings, plan, source, "fast")


def time_samplers():
    import opendp.prelude as dp

    dp.enable_features("contrib")
    integers = dp.vector_domain(dp.atom_domain(T=int))
    gaussian = dp.m.make_gaussian(integers, dp.l2_distance(T=int), (1000 / 3) ** 0.5)
    for noise, theirs in (
        (DiscreteGaussian(Fraction(1000, 3)), gaussian),
        (TwoSidedGeometric(Fraction(30)), dp.m.make_laplace(integers, dp.l1_distance(T=int), 30.0)),
        (
            TwoSidedGeometric(Fraction(300)),
            dp.m.make_laplace(integers, dp.l1_distance(T=int), 300.0),
        ),
    ):
        block, blocks = 400_000, 250  # Building the tables is part of the time.
        ours = sum(seconds(sample, noise, block) for _ in range(blocks)) / (block * blocks)
        opendp = seconds(theirs, [0] * 50_000) / 50_000
        print(f"{noise}: {ours * 1e9:.1f} ns a cell; OpenDP {opendp * 1e9:,.0f} ns", flush=True)


class PeakMemory(threading.Thread):
    """The resident memory of this process, the JVM and the Python workers together."""

    def __init__(self):
        super().__init__(daemon=True)
        self.peak = 0

    def run(self):
        while True:
            with suppress(psutil.Error):
                family = [psutil.Process(), *psutil.Process().children(recursive=True)]
                self.peak = max(self.peak, sum(p.memory_info().rss for p in family))
            time.sleep(1)


def main(scales):
    total = psutil.virtual_memory().total
    print(
        f"{psutil.cpu_count()} cores, {total / 2**30:.0f} GiB, Python {platform.python_version()}"
    )
    time_samplers()
    days = {scale: simulated(scale, [DAY]) for scale in scales}
    warm_up = simulated(0.01, [DAY])
    memory = PeakMemory()
    memory.start()
    with spark_application(warm_up) as spark:
        for _ in range(3):
            compare_engines(spark, warm_up, 0.01, rounds=1)
        for scale, settings in days.items():
            line = compare_engines(spark, settings, scale, rounds=3 if scale <= 0.1 else 1)
            print(f"{line}; peak memory {memory.peak / 1e9:.1f} GB", flush=True)
            if scale == 0.1:
                print(f"  fast, with a hot page: {with_hot_page(spark, settings):.1f} s")


if __name__ == "__main__":
    main([float(scale) for scale in sys.argv[1:]] or [0.01, 0.1])
