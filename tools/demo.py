"""`make demo`: simulate yesterday, run the real DAG on it, and show the result."""

import re
import subprocess
import sys
from datetime import date
from pathlib import Path

from dp_pageviews.dataset.folder import counts_name
from dp_pageviews.policy.eras import CURRENT, yesterday
from tools.local_airflow import CHECKOUT, LocalAirflow

FOLDER = CHECKOUT / ".local/demo"


def main() -> None:
    home = FOLDER / "data"
    day = yesterday()

    def command(name: str) -> None:
        arguments = [name, "--home", str(home), "--day", str(day)]
        subprocess.run([sys.executable, "-m", "dp_pageviews", *arguments], check=True)

    print(f"[1/3] Simulating {day}: synthetic traffic, 1/200 of a real day", flush=True)
    command("simulate")

    release_through_dag(home, day)
    print("\nAccuracy, which stays private:\n", flush=True)
    command("report")
    published = home / "public" / counts_name(day)
    print(f"\nThe published file: {published}\nIts index page:     {published.parent}/index.html")


def release_through_dag(home: Path, day: date) -> None:
    print("[2/3] Setting up Airflow on SQLite", flush=True)
    airflow = LocalAirflow(home.parent / "airflow", home)
    airflow.prepare()

    print(f"[3/3] Running the DAG {CURRENT.dag_id} on local Spark", flush=True)
    log = airflow.folder / "demo.log"
    with airflow.start("dags", "test", CURRENT.dag_id, str(day)) as run, log.open("w") as full:
        for line in run.stdout or ():
            full.write(line)
            if step := re.search(rf"(?:{day}: |Error: ).*?(?=\s+\[[a-z_.]+.*|$)", line):
                print(f"      {step[0]}", flush=True)
    if run.returncode:
        sys.exit(f"The DAG failed. Its log is {log}.")

    published = home / "public" / counts_name(day)
    rows = [line.split("\t") for line in published.read_text("utf-8").splitlines()]
    largest = sorted(rows, key=lambda row: -int(row[-1]))[:8]
    widths = [max(map(len, column)) for column in zip(*largest, strict=True)]
    print(f"\nThe largest of {len(rows):,} rows:\n")
    for row in largest:
        print("", *map(str.ljust, row, widths), sep="  ")


if __name__ == "__main__":
    main()
