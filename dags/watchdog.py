"""
Feeds on-call's alerts and the *DP pageviews* page, and deletes expired true counts.

It reads the ledger and the download area, not the release DAGs' runs, so it notices when one of
those is paused, broken or never scheduled. Each alert has an entry in `docs/runbook.md`.
"""

from datetime import timedelta

from airflow.sdk import DAG, CronTriggerTimetable

from dp_pageviews.orchestration.notifiers import FailureNotifier
from dp_pageviews.orchestration.tasks import expire_true_counts, look_for_trouble

with DAG(
    "dp_pageviews_watchdog",
    description="Alerts on late, missing or altered days, and deletes expired true counts.",
    doc_md=__doc__,
    schedule=CronTriggerTimetable("5 * * * *", timezone="UTC", run_immediately=True),
    catchup=False,
    max_active_runs=1,
    is_paused_upon_creation=False,
    tags=["dp-pageviews"],
    default_args={
        "owner": "dp-pageviews",
        "retries": 1,
        "retry_delay": timedelta(minutes=2),
        "priority_weight": 1000,
        "on_failure_callback": FailureNotifier(),
    },
) as dag:
    # No edge: true counts must expire even while an alert channel is down.
    look_for_trouble()
    expire_true_counts()
