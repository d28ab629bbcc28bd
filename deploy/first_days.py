"""The end of `make compose`, in the API server's container: synthetic days, and one released.

With the argument `kind`, it only says whether the home is "synthetic" or "real".
"""

import os
import sys
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any

import httpx

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.inputs.discovery.completeness import list_day
from dp_pageviews.inputs.layout import SYNTHETIC, find_dump
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.imports import imported_days
from dp_pageviews.monitoring.status import Status
from dp_pageviews.policy.eras import CURRENT, days_between, yesterday
from dp_pageviews.settings import Settings, load_settings
from dp_pageviews.simulation.day import simulate_day
from dp_pageviews.storage import files

_DAYS = 4
_TIMEOUT_SECONDS = 1500


def is_for_trying(settings: Settings) -> bool:
    """Synthetic days must never join real ones: a published file cannot be taken back."""
    table = settings.paths.pageview_actor
    names = {entry.name for entry in files.walk(table)}
    days = {name.partition("/hour=")[0] for name in names if "/hour=" in name}
    is_synthetic = all(f"{day}/_SYNTHETIC" in names for day in days)
    folder = DatasetFolder.named(settings, CURRENT.dataset)
    published = (folder.metadata(name[:-4]) for name in folder.listing() if name.endswith(".tsv"))
    has_other_input = (
        settings.site
        or settings.tables.pageview_actor
        or table != settings.home / "input/pageview_actor"
    )
    return not has_other_input and is_synthetic and all(m and m.synthetic for m in published)


def kind_of(settings: Settings) -> str:
    """A ledger that has a real day must be kept, or that day could be drawn again."""
    ledger = Ledger(settings)
    described = [draw.metadata() for day in ledger.days() for draw in ledger.draws(day)]
    has_real_day = imported_days(settings) or not all(each.synthetic for each in described)
    input_names = [file.name for file in files.walk(settings.home / "input")]
    has_synthetic_input = any(name.endswith(SYNTHETIC) for name in input_names)
    return "synthetic" if not has_real_day and (described or has_synthetic_input) else "real"


def wait_until(condition: Callable[[], Any], what: str) -> None:
    deadline = time.monotonic() + _TIMEOUT_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"Gave up waiting for {what}. See the on-call page.")
        time.sleep(3)


def release_yesterday(settings: Settings) -> None:
    day = yesterday()
    airflow = httpx.Client(base_url="http://127.0.0.1:8080", timeout=60)
    login = {"username": "admin", "password": os.environ["ADMIN_PASSWORD"]}
    token = airflow.post("/auth/token", json=login).raise_for_status().json()["access_token"]
    airflow.headers["Authorization"] = f"Bearer {token}"
    dag = f"/api/v2/dags/{CURRENT.dag_id}"
    wait_until(lambda: airflow.get(dag).is_success, "the DAG to be parsed")
    airflow.patch(dag, json={"is_paused": False}).raise_for_status()

    def runs() -> list[dict[str, Any]]:
        found = airflow.get(f"{dag}/dagRuns", params={"order_by": "-id"}).json()["dag_runs"]
        return [run for run in found if str(day) in (run["logical_date"] or str(run["conf"]))]

    def is_over() -> bool:
        return {run["state"] for run in runs()} <= {"success", "failed"}

    wait_until(runs, "the daily run")
    if is_over() and not Status(settings).of(day).is_public:  # It failed, an earlier time.
        airflow.post(f"{dag}/dagRuns", json={"logical_date": None, "conf": {"day": str(day)}})
    wait_until(is_over, f"the release of {day}")
    if not (status := Status(settings).of(day)).is_public:
        sys.exit(f"{day} was not released. {status.detail}")
    print(f"      {day} is published, with {status.rows:,} rows.")
    print(f"      On the on-call page, you can release the {_DAYS - 1} days before it.")


def main() -> None:
    settings = load_settings()
    if sys.argv[1:] == ["kind"]:
        print(kind_of(settings))
        return
    if not is_for_trying(settings):
        print("[3/4] This home has real input, so nothing is simulated or released")
        return
    print(f"[3/4] Simulating {_DAYS} days of synthetic traffic", flush=True)
    for day in days_between(yesterday() - timedelta(days=_DAYS - 1), yesterday()):
        if not find_dump(settings, day) or list_day(settings, CURRENT.table, day).unmarked:
            simulate_day(settings, day, scale=0.002)
    print(f"[4/4] Releasing {yesterday()} through {CURRENT.dag_id}", flush=True)
    release_yesterday(settings)


if __name__ == "__main__":
    main()
