"""The settings as Airflow's processes see them, with the credentials of a connection."""

import json
import logging
import os
from typing import Any

from airflow.sdk import Asset, Connection
from airflow.sdk.exceptions import AirflowNotFoundException

from dp_pageviews.errors import UsageError
from dp_pageviews.policy.eras import Era
from dp_pageviews.settings import OPTIONS_VARIABLE, Settings, load_settings
from dp_pageviews.settings.homes import Home
from dp_pageviews.spark.java import locale_for_java

log = logging.getLogger(__name__)

CONNECTION_VARIABLE = "DP_PAGEVIEWS_CONNECTION"
"""For a home whose settings file itself needs the credentials."""


def home_settings(home: str | None = None) -> Settings:
    """`home` is a name, a folder or a URL. By default it is DP_PAGEVIEWS_HOME."""
    place = Home.of(home).place
    first = os.environ.get(CONNECTION_VARIABLE)
    settings = load_settings(place, _options_of(first) if first else None)
    if (named := settings.airflow.storage_connection) and not first:
        return load_settings(place, _options_of(named))
    return settings


def asset_of(home: Home, era: Era) -> Asset:
    """Returns the Asset that gets an event for each published day."""
    path = f"{home.name}/{era.dataset}" if home.name else era.dataset
    return Asset(name=path, uri=f"dp-pageviews://{path}")


def job_environment(settings: Settings) -> dict[str, str]:
    """Credentials go to a job in its environment alone, which nothing logs or renders."""
    python = settings.airflow.job_python
    return {
        OPTIONS_VARIABLE: json.dumps(settings.storage_options, default=str),
        "PYSPARK_PYTHON": python,
        "PYSPARK_DRIVER_PYTHON": python,
        **locale_for_java(),
    }


def _options_of(name: str) -> dict[str, Any]:
    """An `aws` connection is read as its provider writes it. Another's extra goes to fsspec."""
    try:
        connection = Connection.get(name)
    except AirflowNotFoundException:
        raise UsageError(f"Create the Airflow connection {name}, for the stores.") from None
    extra = connection.extra_dejson
    if connection.conn_type not in ("aws", "s3"):
        return dict(extra)
    options = {
        "key": connection.login or extra.get("aws_access_key_id"),
        "secret": connection.password or extra.get("aws_secret_access_key"),
        "token": extra.get("aws_session_token"),
        "endpoint_url": extra.get("endpoint_url"),
        "client_kwargs": (region := extra.get("region_name")) and {"region_name": region},
    }
    if extra.get("role_arn"):
        log.warning(
            "The role_arn of %s is not used. Give the role to a profile or to the pod.", name
        )
    return {"s3": {key: value for key, value in options.items() if value}}
