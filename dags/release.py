"""
Feeds one dataset of daily pageview counts by page and country, under differential privacy.

- **Which day?** The form's `day`, else the logical date. A manual run dated today, or with no
  date, releases yesterday. Each run's note names its day.
- **Safe to clear, retry or backfill.** A day's noise is drawn once and then reused.
- **Trouble?** Open *DP pageviews* in the side bar, and see `docs/runbook.md`.
"""

from datetime import timedelta

from airflow.sdk import DAG, Asset, Param

from dp_pageviews.orchestration.notifiers import FailureNotifier
from dp_pageviews.orchestration.operators import AggregateOperator, StepOperator
from dp_pageviews.orchestration.scheduling import (
    SPARK_POOL,
    BackfillsLast,
    EraTimetable,
    accept_any_logical_date,
    midnight,
)
from dp_pageviews.orchestration.sensors import InputSensor
from dp_pageviews.orchestration.tasks import choose_day
from dp_pageviews.policy.eras import CURRENT, HISTORICAL, PRE_2017, Era


def release_dag(era: Era) -> DAG:
    with DAG(
        era.dag_id,
        description=f"Releases {era.dataset}, {era.span}.",
        doc_md=__doc__,
        schedule=EraTimetable(era),
        start_date=midnight(era.first_day),
        end_date=midnight(era.last_day) if era.last_day else None,
        catchup=False,
        tags=["dp-pageviews"],
        params={
            "day": Param(
                None,
                type=["null", "string"],
                format="date",
                description=f"The UTC day to release ({era.span}). Overrides the logical date.",
            )
        },
        default_args={
            "owner": "dp-pageviews",
            "retries": 3,
            "retry_delay": timedelta(minutes=2),
            "retry_exponential_backoff": 2.0,
            "max_retry_delay": timedelta(minutes=30),
            "weight_rule": BackfillsLast(),
            "on_failure_callback": FailureNotifier(),
        },
    ) as dag:
        day = choose_day()
        wait_for_pageviews = InputSensor(
            task_id="wait_for_pageviews",
            source="pageviews",
            day=day,
            doc_md="Waits for the day's 24 hours, unless backfilled. Its log names those missing.",
        )
        wait_for_public_counts = InputSensor(
            task_id="wait_for_public_counts",
            source="public_counts",
            day=day,
            doc_md="Waits for the public dump, from which the pages to count are taken.",
        )
        aggregate = AggregateOperator(
            task_id="aggregate",
            day=day,
            pool=SPARK_POOL,
            doc_md="Checks the input, counts, adds noise and commits the draw. Never draws twice.",
        )
        validate = StepOperator(
            task_id="validate",
            day=day,
            doc_md="Runs Great Expectations on the bytes to publish. A failed day keeps its draw.",
        )
        publish = StepOperator(
            task_id="publish",
            day=day,
            outlets=[Asset(name=era.dataset, uri=f"dp-pageviews://{era.dataset}")],
            doc_md="Puts the validated file in the download area, and updates the indexes.",
        )
        [wait_for_pageviews, wait_for_public_counts] >> aggregate >> validate >> publish
    accept_any_logical_date(dag)
    return dag


current = release_dag(CURRENT)
historical = release_dag(HISTORICAL)
pre_2017 = release_dag(PRE_2017)
