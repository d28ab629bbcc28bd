"""For each home, the Airflow DAG that sums weeks and months."""

from dp_pageviews.orchestration.dags.upkeep import rollups_dag
from dp_pageviews.settings.homes import all_homes

dags = [rollups_dag(home) for home in all_homes()]
