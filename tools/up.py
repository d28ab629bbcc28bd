"""`make up`: Airflow's UI on loopback, with a few simulated days ready to release."""

import signal
import socket
import sys
import time
from contextlib import suppress
from datetime import timedelta

from dp_pageviews.inputs.layout import find_dump
from dp_pageviews.policy.eras import CURRENT, days_between, yesterday
from dp_pageviews.policy.periods import period_of
from dp_pageviews.settings import FILE_NAME, load_settings
from dp_pageviews.simulation.day import simulate_day
from tools.local_airflow import CHECKOUT, USER, LocalAirflow

FOLDER = CHECKOUT / ".local/up"
_SETTINGS = """[rollups]
periods = ["week", "month"]

[alerts]
first_day = {first_day}  # So a backfill of old days does not make all later days count as missing.
"""


def main(port: int) -> None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            sys.exit(f"Port {port} is taken. Pick another: make up PORT={port + 1}")

    (FOLDER / "data").mkdir(parents=True, exist_ok=True)
    last = yesterday()
    if not (toml := FOLDER / "data" / FILE_NAME).exists():
        toml.write_text(_SETTINGS.format(first_day=last))
    settings = load_settings(FOLDER / "data")
    across = [CURRENT.first_day - timedelta(days=1), CURRENT.first_day]
    gap = across[-1] + timedelta(days=1)
    # Far enough back that a week can be rolled up.
    first = period_of(last - timedelta(days=6), "week").first_day
    print("Simulating a week or two of synthetic traffic", flush=True)
    for day in (*days_between(first, last), *across):
        if not find_dump(settings, day):
            simulate_day(settings, day, scale=0.002)

    print("Starting Airflow", flush=True)
    unpaused = {"AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION": "false"}
    airflow = LocalAirflow(FOLDER / "airflow", FOLDER / "data", port, overrides=unpaused)
    airflow.prepare()
    with airflow.running() as services:
        print(
            f"\nAirflow is at {airflow.url}. Log in as {USER}, password {airflow.password}\n"
            f"  {CURRENT.dag_id} releases {last} by itself.\n"
            f"  On the on-call page, release {first} to {last}. That week's roll-up follows.\n"
            f"  For a backfill across two eras, with a missing day, try {across[0]} to {gap}.\n"
            f"  On-call page: {airflow.url}/dp-pageviews/\n"
            f"  Data folder:  {settings.home}\n"
            f"  In a shell:   AIRFLOW_HOME={airflow.folder} .venv/bin/airflow\n"
            "Ctrl-C stops it.",
            flush=True,
        )
        while all(service.poll() is None for service in services):
            time.sleep(1)
    sys.exit(f"An Airflow service has stopped. Its log is in {airflow.folder}.")


if __name__ == "__main__":
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        main(int(sys.argv[1]))
