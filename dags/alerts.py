"""For each home, the Airflow DAG that sends a test alert."""

from dp_pageviews.orchestration.dags.upkeep import alert_test_dag
from dp_pageviews.settings.homes import all_homes

dags = [alert_test_dag(home) for home in all_homes()]
