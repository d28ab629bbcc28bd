"""The DAG that releases a range of days in batches."""

from datetime import timedelta

from airflow.sdk import DAG, Param, task_group

from dp_pageviews.orchestration import backfill
from dp_pageviews.orchestration.dags.common import common_args, tags_of
from dp_pageviews.orchestration.notifiers import FailureNotifier
from dp_pageviews.orchestration.scheduling import SPARK_POOL
from dp_pageviews.settings.homes import Home

_DOC = """
Feeds every dataset with past days: any range, in any eras.

- **It plans first.** The log of `plan` says which days are done, which lack input, and which
  parameters each gets. The *DP pageviews* page shows that plan before you start.
- **A bad day stops no other.** `summary` says what is left, and sends the run's only alert.
- **Safe to clear, cancel or run twice.** A day's noise is drawn once and then reused.
"""


@task_group
def batch(days: list[str]) -> None:
    aggregate = backfill.AggregateBatchOperator(
        task_id="aggregate",
        days=days,
        pool=SPARK_POOL,
        doc_md="Checks, counts and draws the batch's days in one Spark application.",
    )
    # The later tasks run whatever has failed, and work on the days that have got that far.
    validate = backfill.BatchOperator(
        task_id="validate",
        days=days,
        trigger_rule="all_done",
        doc_md="Runs Great Expectations on each day that is drawn.",
    )
    publish = backfill.BatchOperator(
        task_id="publish",
        days=days,
        trigger_rule="all_done",
        doc_md="Puts each day that has passed in the download area.",
    )
    roll_up = backfill.FinishBatchOperator(
        task_id="roll_up",
        days=days,
        trigger_rule="all_done",
        pool=SPARK_POOL,
        priority_weight=2,  # Ahead of the next batch, since the noisy counts expire.
        doc_md="Makes the roll-ups that are due, and emits the Asset event of each published day.",
    )
    aggregate >> validate >> publish >> roll_up


def backfill_dag(home: Home) -> DAG:
    with DAG(
        home.dag_id("backfill"),
        description="Releases a range of past days, in batches.",
        doc_md=_DOC,
        schedule=None,
        is_paused_upon_creation=False,
        tags=tags_of(home),
        params={
            "from": Param(
                None, type=["null", "string"], format="date", description="The first day."
            ),
            "to": Param(None, type=["null", "string"], format="date", description="The last day."),
            "from_hourly": Param(
                False,
                type="boolean",
                description="For days whose views have expired: use the hourly table, with the "
                "historical mechanism and its weaker guarantee.",
            ),
            "only": Param(
                None, type=["null", "array"], description="If given, just these days of the range."
            ),
        },
        default_args={
            **common_args(home, alerts=False),
            "retries": 2,
            "retry_delay": timedelta(minutes=2),
            "weight_rule": "absolute",
            "priority_weight": 1,  # Behind the daily run.
        },
    ) as dag:
        batches = batch.expand(days=backfill.plan(home=str(home)))
        alerting = FailureNotifier(str(home))
        summary = backfill.summary.override(trigger_rule="all_done", on_failure_callback=alerting)
        batches >> summary(home=str(home))
    return dag
