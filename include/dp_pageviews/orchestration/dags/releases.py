"""The DAGs that release one day in each run, and the one that starts them for upstream's events."""

from collections.abc import Sequence
from datetime import timedelta

from airflow.providers.standard.operators.trigger_dagrun import TriggerDagRunOperator
from airflow.sdk import DAG, Asset, Param

from dp_pageviews.orchestration.dags.common import common_args, tags_of
from dp_pageviews.orchestration.home import asset_of
from dp_pageviews.orchestration.operators import AggregateOperator, StepOperator
from dp_pageviews.orchestration.scheduling import (
    SPARK_POOL,
    BackfillsLast,
    EraTimetable,
    accept_any_logical_date,
    midnight,
)
from dp_pageviews.orchestration.sensors import InputSensor
from dp_pageviews.orchestration.tasks import choose_day, choose_days
from dp_pageviews.policy.eras import Era
from dp_pageviews.settings.homes import Home

_RELEASE_DOC = """
Feeds one dataset of daily pageview counts by page and country, under differential privacy.

- **Which day?** The form's `day`, else the logical date. A manual run dated today, or with no
  date, releases yesterday. Each run's note names its day.
- **Safe to clear, retry or backfill.** A day's noise is drawn once and then reused.
- **Trouble?** Open *DP pageviews* in the side bar, and see `docs/runbook.md`.
"""
_UPSTREAM_DOC = """
Starts a run of its era's DAG for each day that upstream's events name, as `day` or `days` in their
extra. It fails if they name none, unless `days_before` says which day is meant.
"""


def release_dag(home: Home, era: Era, *, daily: bool = True) -> DAG:
    with DAG(
        home.dag_id(era.name),
        description=f"Releases {era.dataset}, {era.span}.",
        doc_md=_RELEASE_DOC,
        schedule=EraTimetable(era) if daily else None,
        start_date=midnight(era.first_day),
        end_date=midnight(era.last_day) if era.last_day else None,
        catchup=False,
        tags=tags_of(home),
        params={
            "day": Param(
                None,
                type=["null", "string"],
                format="date",
                description=f"The UTC day to release ({era.span}). Overrides the logical date.",
            )
        },
        default_args={
            **common_args(home),
            "retries": 3,
            "retry_delay": timedelta(minutes=2),
            "retry_exponential_backoff": 2.0,
            "max_retry_delay": timedelta(minutes=30),
            "weight_rule": f"{BackfillsLast.__module__}.{BackfillsLast.__name__}",
        },
    ) as dag:
        day = choose_day(home=str(home))
        wait_for_pageviews = InputSensor(
            task_id="wait_for_pageviews",
            source="pageviews",
            day=day,
            doc_md="Waits until the day's views are complete. Its log says what is missing.",
        )
        wait_for_public_counts = InputSensor(
            task_id="wait_for_public_counts",
            source="public_counts",
            day=day,
            doc_md="Waits for the pages to count: the public dump, or a site's list of pages.",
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
            outlets=[asset_of(home, era)],
            doc_md="Puts the validated file in the download area, and updates the indexes.",
        )
        [wait_for_pageviews, wait_for_public_counts] >> aggregate >> validate >> publish
    accept_any_logical_date(dag)
    return dag


def upstream_dag(home: Home, eras: Sequence[Era], upstream: Asset, days_before: int | None) -> DAG:
    with DAG(
        home.dag_id("upstream"),
        description="Releases the days that upstream's events name.",
        doc_md=_UPSTREAM_DOC,
        schedule=upstream,
        catchup=False,
        is_paused_upon_creation=False,
        tags=tags_of(home),
        default_args={**common_args(home), "retries": 3, "priority_weight": 100},
    ) as dag:
        runs = choose_days(home=str(home), eras=[era.name for era in eras], days_before=days_before)
        TriggerDagRunOperator.partial(
            task_id="release", logical_date=None, doc_md="Starts the run of one day."
        ).expand_kwargs(runs)
    return dag
