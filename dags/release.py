"""For each home and each of its eras, the Airflow DAG that releases a day."""

from dp_pageviews.orchestration.dags.releases import release_dag
from dp_pageviews.settings.homes import all_homes

dags = [release_dag(home, era) for home in all_homes() for era in home.eras()]
