"""
Feeds the weekly and monthly datasets, if `rollups.periods` turns them on.

It runs whenever a day is published, and sums each period whose days are then all published, or
have changed. It draws no noise and spends no budget, so it is always safe to clear or to trigger.
"""

from datetime import timedelta

from airflow.sdk import DAG, Asset, AssetAny

from dp_pageviews.orchestration.notifiers import FailureNotifier
from dp_pageviews.orchestration.operators import RollupOperator
from dp_pageviews.orchestration.scheduling import SPARK_POOL
from dp_pageviews.policy.eras import ERAS

with DAG(
    "dp_pageviews_rollups",
    description="Sums published days into weeks and months.",
    doc_md=__doc__,
    schedule=AssetAny(*(Asset(name=e.dataset, uri=f"dp-pageviews://{e.dataset}") for e in ERAS)),
    catchup=False,
    max_active_runs=1,
    is_paused_upon_creation=False,
    tags=["dp-pageviews"],
    default_args={
        "owner": "dp-pageviews",
        "retries": 2,
        "retry_delay": timedelta(minutes=5),
        "priority_weight": 50,  # After the daily run. Ahead of backfills, whose counts expire soon.
        "on_failure_callback": FailureNotifier(),
    },
) as dag:
    RollupOperator(
        task_id="rollup",
        pool=SPARK_POOL,
        doc_md="Sums, validates and publishes each period that is due. Skips if none is.",
    )
