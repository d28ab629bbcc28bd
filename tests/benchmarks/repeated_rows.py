"""What the sample of rows costs: whole `aggregate` processes with it and without it, in turn."""

import sys
import tempfile
from pathlib import Path

from tests.benchmarks.days import home_reading, simulated
from tests.benchmarks.speed import DAY, ROUNDS, spread
from tests.benchmarks.timing import timed
from tests.support.homes import command

SCALE = 0.04
WITHOUT_SAMPLE = """
from dp_pageviews.aggregate import repeated_rows
from dp_pageviews.cli import main
repeated_rows.sample_limit = lambda rows: 0
main()
"""


def aggregate(source, has_sample):
    with tempfile.TemporaryDirectory() as folder:
        words = command(home_reading(source, Path(folder)), "aggregate", "--day", DAY)
        return timed(words if has_sample else [sys.executable, "-c", WITHOUT_SAMPLE, *words[3:]])


def main():
    source = simulated(SCALE, [DAY])
    runs = {True: [], False: []}
    for _ in range(ROUNDS):
        for has_sample, found in runs.items():
            found.append(aggregate(source, has_sample))
    print(f"With the sample of rows: {spread(runs[True])}. Without it: {spread(runs[False])}.")


if __name__ == "__main__":
    main()
