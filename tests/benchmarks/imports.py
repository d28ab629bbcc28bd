"""Importing a year of full-size synthetic files from a server on loopback."""

import sys
import tempfile
from datetime import timedelta
from pathlib import Path

from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.settings import load_settings
from tests.benchmarks.lookup import FIRST, SyntheticFiles
from tests.benchmarks.timing import timed
from tests.support.homes import command
from tests.support.lookup import static_server

ROWS = 430_000  # As in Wikimedia's files of May 2024.
DIFFERENT_FILES = 16  # They take turns. No block of the lookup has one of them twice.


def main(number_of_days):
    days = [FIRST + timedelta(days=n) for n in range(number_of_days)]
    with tempfile.TemporaryDirectory() as folder:
        home, served = load_settings(Path(folder, "home")), Path(folder, "served", CURRENT.dataset)
        served.mkdir(parents=True)
        files = SyntheticFiles(home, ROWS)
        for number, day in enumerate(days):
            if number < DIFFERENT_FILES:
                lines = files.rows_of(day)[1].splitlines(keepends=True)
                lines.sort(key=lambda line: line.partition(b"\t")[0])  # Real ones go by country.
                (served / f"{day}.tsv").write_bytes(b"".join(lines))
            else:
                (served / f"{day}.tsv").symlink_to(f"{days[number % DIFFERENT_FILES]}.tsv")
        del files
        with static_server(served.parent) as url:
            arguments = command(home, "import", "--from", days[0], "--to", days[-1], "--url", url)
            arguments += ["--publisher", "wikimedia"]
            first, again = timed(arguments), timed(arguments)
        rows = (served / f"{FIRST}.tsv").read_bytes().count(b"\n")
        print(f"{len(days)} days of {rows:,} rows: {first.seconds:.0f} s", end=" ")
        print(f"in {first.peak_bytes / 1e9:.2f} GB. With nothing to do: {again.seconds:.0f} s.")
        for pattern in (
            "public/*/*.tsv",
            "public/*/*.parquet",
            "public/lookup/**/*",
            "private/**/*",
        ):
            size = sum(file.stat().st_size for file in home.home.glob(pattern))
            print(f"{pattern}: {size / 1e9:.1f} GB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 365)
