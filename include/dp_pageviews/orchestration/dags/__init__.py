"""The DAG factory. It reads no store, and no settings."""

from collections.abc import Sequence

from airflow.sdk import DAG, Asset

from dp_pageviews.errors import UsageError
from dp_pageviews.orchestration.dags.backfills import backfill_dag
from dp_pageviews.orchestration.dags.releases import release_dag, upstream_dag
from dp_pageviews.orchestration.dags.upkeep import alert_test_dag, rollups_dag, watchdog_dag
from dp_pageviews.settings.homes import Home, era_named

__all__ = ["make_dags"]


def make_dags(
    name: str | None = None,
    home: str | None = None,
    *,
    eras: Sequence[str] | None = None,
    upstream: Asset | None = None,
    daily: bool = True,
    days_before: int | None = None,
) -> list[DAG]:
    """Makes all DAGs of one home, and returns them. Raises UsageError for an unknown name or era.

    `name` is part of their ids. `home` is a folder or a URL, by default the one that the variables
    give for that name. With `upstream`, each day that its events name is released: beside the daily
    run or, without `daily`, in its place. An event that names no day is refused, unless
    `days_before` says how many days before the event is meant.
    """
    own = Home.of(f"{name}={home}" if name and home else name or home)
    if name and own.name != name:
        raise UsageError(f"Give {name!r} a home, here or in DP_PAGEVIEWS_HOMES, and a plain name.")
    chosen = [era_named(each) for each in eras] if eras else own.eras()
    dags = [release_dag(own, era, daily=daily) for era in chosen]
    if upstream:
        dags.append(upstream_dag(own, chosen, upstream, days_before))
    return [*dags, backfill_dag(own), rollups_dag(own), watchdog_dag(own), alert_test_dag(own)]
