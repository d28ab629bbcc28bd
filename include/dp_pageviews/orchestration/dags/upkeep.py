"""The DAGs that draw no noise: the watchdog, the roll-ups and the test alert."""

from datetime import timedelta

from airflow.sdk import DAG, AssetAny, CronTriggerTimetable

from dp_pageviews.orchestration.dags.common import common_args, tags_of
from dp_pageviews.orchestration.home import asset_of
from dp_pageviews.orchestration.operators import RollupOperator
from dp_pageviews.orchestration.scheduling import SPARK_POOL
from dp_pageviews.orchestration.tasks import expire_true_counts, look_for_trouble, send_test_alert
from dp_pageviews.policy.eras import ERAS
from dp_pageviews.settings.homes import Home

_WATCHDOG_DOC = """
Feeds on-call's alerts and the *DP pageviews* page, and deletes expired true counts.

It reads the ledger and the download area, not the release DAGs' runs, so it notices when one of
those is paused, broken or never scheduled. Each alert has an entry in `docs/runbook.md`.
"""
_ROLLUPS_DOC = """
Feeds the weekly and monthly datasets, if `rollups.periods` turns them on.

It runs whenever a day is published, and sums each period whose days are then all published, or
have changed. It draws no noise and spends no budget, so it is always safe to clear or to trigger.
"""
_TEST_ALERT_DOC = """
Sends a test alert through each channel in the settings, when you trigger it.

It fails if one of them refuses, and its log says why.
"""


def watchdog_dag(home: Home) -> DAG:
    with DAG(
        home.dag_id("watchdog"),
        description="Alerts on late, missing or altered days, and deletes expired true counts.",
        doc_md=_WATCHDOG_DOC,
        schedule=CronTriggerTimetable("5 * * * *", timezone="UTC", run_immediately=True),
        catchup=False,
        max_active_runs=1,
        is_paused_upon_creation=False,
        tags=tags_of(home),
        default_args={
            **common_args(home),
            "retries": 1,
            "retry_delay": timedelta(minutes=2),
            "priority_weight": 1000,
        },
    ) as dag:
        # No edge: true counts must expire even if the checks fail.
        look_for_trouble(home=str(home))
        expire_true_counts(home=str(home))
    return dag


def rollups_dag(home: Home) -> DAG:
    with DAG(
        home.dag_id("rollups"),
        description="Sums published days into weeks and months.",
        doc_md=_ROLLUPS_DOC,
        schedule=AssetAny(*(asset_of(home, era) for era in ERAS)),
        catchup=False,
        max_active_runs=1,
        is_paused_upon_creation=False,
        tags=tags_of(home),
        default_args={
            **common_args(home),
            "retries": 2,
            "retry_delay": timedelta(minutes=5),
            "priority_weight": 50,  # After the daily run, and ahead of backfills.
        },
    ) as dag:
        RollupOperator(
            task_id="rollup",
            pool=SPARK_POOL,
            doc_md="Sums, validates and publishes each period that is due. Skips if none is.",
        )
    return dag


def alert_test_dag(home: Home) -> DAG:
    with DAG(
        home.dag_id("test_alert"),
        description="Sends a test alert through each channel.",
        doc_md=_TEST_ALERT_DOC,
        schedule=None,
        is_paused_upon_creation=False,
        tags=tags_of(home),
        default_args=common_args(home, alerts=False),
    ) as dag:
        send_test_alert(home=str(home))
    return dag
