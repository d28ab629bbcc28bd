"""For each home, the Airflow DAG that backfills a range of days."""

from dp_pageviews.orchestration.dags.backfills import backfill_dag
from dp_pageviews.settings.homes import all_homes

dags = [backfill_dag(home) for home in all_homes()]
