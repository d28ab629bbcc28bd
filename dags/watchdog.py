"""For each home, the Airflow DAG that watches over the releases."""

from dp_pageviews.orchestration.dags.upkeep import watchdog_dag
from dp_pageviews.settings.homes import all_homes

dags = [watchdog_dag(home) for home in all_homes()]
