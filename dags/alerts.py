"""
Sends a test alert through each channel in the settings, when you trigger it.

It fails if one of them refuses, and its log says why.
"""

from airflow.sdk import DAG

from dp_pageviews.orchestration.tasks import send_test_alert

with DAG(
    "dp_pageviews_test_alert",
    description="Sends a test alert by email and webhook.",
    doc_md=__doc__,
    schedule=None,
    is_paused_upon_creation=False,
    tags=["dp-pageviews"],
    default_args={"owner": "dp-pageviews"},
) as dag:
    send_test_alert()
