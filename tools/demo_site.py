"""`make demo-site`: write a synthetic site's access logs, and release last week from them."""

import subprocess
import sys
from datetime import timedelta

from dp_pageviews.policy.eras import CURRENT, yesterday
from dp_pageviews.policy.periods import period_of
from dp_pageviews.settings import FILE_NAME
from tools import synthetic_site
from tools.local_airflow import CHECKOUT

HOME = CHECKOUT / ".local/demo-site"
_VIEWS = 30_000
_SETTINGS = """
[eras.current]  # What `dp-pageviews tune` gives from public facts, for 500 pages.
client_max_pages = 3
release_threshold = 49

[rollups]
periods = ["week"]
"""


def command(*arguments: object) -> None:
    words = [str(argument) for argument in arguments]
    print(f"\n$ dp-pageviews {' '.join(words)}", flush=True)
    line = [sys.executable, "-m", "dp_pageviews", *words, "--home", "."]
    if exit_code := subprocess.run(line, cwd=HOME).returncode:
        sys.exit(exit_code)


def main() -> None:
    week = period_of(yesterday() - timedelta(days=6), "week")
    print(
        f"Writing the synthetic logs of {synthetic_site.NAME}: {_VIEWS:,} views a day", flush=True
    )
    synthetic_site.write_site(HOME)
    (HOME / FILE_NAME).write_text(synthetic_site.SETTINGS + _SETTINGS)
    logs = {day: f"logs/access.log.{7 - n}.gz" for n, day in enumerate(week.days)}
    for day, name in logs.items():
        synthetic_site.write_log(HOME / name, day, _VIEWS)

    command("ingest", "--kind", "access-log", *logs.values())
    command("run", "--from", week.first_day, "--to", week.last_day)
    command("rollup", "--period", week)

    folder = HOME / "public" / CURRENT.dataset
    rows = [row.split("\t") for row in (folder / f"{week.last_day}.tsv").read_text().splitlines()]
    print(f"\nThe largest of {len(rows):,} rows on {week.last_day}:\n")
    for country, _, _, _, path, _, count in sorted(rows, key=lambda row: -int(row[-1]))[:8]:
        print(f" {country:<16}{path:<16}{count:>6}")
    print(
        f"\nTo browse it: {sys.executable} -m http.server --bind 127.0.0.1 -d {folder.parent}\n"
        f"Then open http://127.0.0.1:8000/{CURRENT.dataset}/lookup.html"
    )


if __name__ == "__main__":
    main()
