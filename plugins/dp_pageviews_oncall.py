"""Registers the on-call page, and its entry in Airflow's side bar."""

from urllib.parse import urlsplit

from airflow.configuration import conf
from airflow.plugins_manager import AirflowPlugin

from dp_pageviews.orchestration.oncall import app

PREFIX = "/dp-pageviews"
ROOT = urlsplit(conf.get("api", "base_url", fallback="")).path.rstrip("/")


class OnCallPlugin(AirflowPlugin):
    name = "dp_pageviews_oncall"
    fastapi_apps = [{"name": "DP pageviews", "app": app, "url_prefix": PREFIX}]  # noqa: RUF012
    external_views = [  # noqa: RUF012
        {
            "name": "DP pageviews",
            "href": f"{ROOT}{PREFIX}/",
            "destination": "nav",
            "url_route": "dp-pageviews",
            "nav_top_level": True,
        }
    ]
