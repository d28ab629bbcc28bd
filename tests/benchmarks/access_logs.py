"""Loading access logs, beside GoAccess on the same file. Part of `make bench`."""

import shutil
import tempfile
from pathlib import Path

from dp_pageviews.settings import FILE_NAME, load_settings
from tests.benchmarks.timing import timed
from tests.support.homes import DAY, command
from tools import synthetic_site

LINES = 2_000_000


def loading(folder, lines):
    synthetic_site.write_site(folder)
    (folder / FILE_NAME).write_text(synthetic_site.SETTINGS)
    synthetic_site.write_log(folder / "access.log", DAY, lines / synthetic_site.LINES_PER_VIEW)
    run = timed(
        command(load_settings(folder), "ingest", "--kind", "access-log", folder / "access.log")
    )
    read = run.lines[0][1].partition(":")[0]
    print(f"ingest, {read}: {run.seconds:.1f} s in {run.peak_bytes / 1e9:.2f} GB", flush=True)
    return run.seconds


def time_access_logs():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ours = loading(folder / "small", LINES)
        if shutil.which("goaccess"):
            options = [
                "--log-format=COMBINED",
                "--no-progress",
                "-o",
                folder / "out.json",
            ]
            geoip = f"--geoip-database={folder}/small/countries.mmdb"
            theirs = timed(["goaccess", folder / "small/access.log", geoip, *options]).seconds
            print(f"  GoAccess: {theirs:.1f} s (× {ours / theirs:.2f})", flush=True)
        else:
            print("  Install goaccess to compare with it.")
        print(f"  {loading(folder / 'large', 10 * LINES) / ours:.1f} times as long")


if __name__ == "__main__":
    time_access_logs()
