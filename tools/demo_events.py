"""`make demo-events`: write a table of synthetic events, and release a day through the real DAG."""

import subprocess
import sys
from datetime import timedelta

from dp_pageviews.policy.eras import yesterday
from dp_pageviews.settings import FILE_NAME
from tools import synthetic_events
from tools.demo import release_through_dag
from tools.local_airflow import CHECKOUT
from tools.synthetic_site import NAME

FOLDER = CHECKOUT / ".local/demo-events"


def main() -> None:
    home = FOLDER / "data"
    day = yesterday() - timedelta(days=1)  # Yesterday's late rows are still to come.

    def command(*arguments: str) -> str:
        line = [sys.executable, "-m", "dp_pageviews", *arguments, "--home", "."]
        return subprocess.run(line, cwd=home, check=True, stdout=subprocess.PIPE, text=True).stdout

    print(f"[1/3] Writing synthetic events of {NAME} for {day}, and previewing them", flush=True)
    synthetic_events.write_list(home)
    synthetic_events.write_day(home, day, 60_000)
    if not (home / FILE_NAME).exists():
        given = {**synthetic_events.SETTINGS, "site.synthetic": "true"}
        places = ["--site", NAME, "--pages", "pages.txt", "--events", "events/dt={day}"]
        command("init", *places, *(f"--set={key}={text}" for key, text in given.items()))
    print(f"\n{command('preview', '--day', str(day))}", flush=True)

    release_through_dag(home, day)
    print(
        f"\nTo see the dashboard: {sys.executable} -m http.server --bind 127.0.0.1 -d {home}/public"
        "\nThen open http://127.0.0.1:8000/"
    )


if __name__ == "__main__":
    main()
