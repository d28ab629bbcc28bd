"""Metrics for Prometheus. Each comes from what is published or has failed, never from a count."""

from collections.abc import Sequence
from datetime import UTC, datetime, time

from dp_pageviews.monitoring.rollup_status import RollupStatus
from dp_pageviews.monitoring.status import DayStatus, Status
from dp_pageviews.monitoring.watchdog import last_watchdog_run
from dp_pageviews.policy.eras import ERAS
from dp_pageviews.settings import Settings


def prometheus_text(settings: Settings, status: Status) -> str:
    from prometheus_client import CollectorRegistry, Gauge, generate_latest  # Airflow may lack it.

    registry = CollectorRegistry()

    def gauge(name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"dp_pageviews_{name}", text, labels, registry=registry)

    last = gauge(
        "last_published_day_timestamp_seconds", "The start of the latest published day.", "dataset"
    )
    missing = gauge("missing_releases", "Days that are due and not published.", "dataset")
    failed = gauge("failed_releases", "Days whose last attempt failed.", "dataset")
    expiry = gauge(
        "input_expires_in_seconds", "Time until the input of a missing day expires.", "dataset"
    )
    overdue = status.overdue()
    known = [status.of(day) for day in status.known_days]
    for era in ERAS:
        late = [day for day in overdue if day.dataset == era.dataset]
        days = [day for day in known if day.dataset == era.dataset]
        missing.labels(era.dataset).set(len(late))
        failed.labels(era.dataset).set(_number_failed(days))
        if start := _start_of_last_published(days):
            last.labels(era.dataset).set(start)
        if seconds := _seconds_until_input_expires(late):
            expiry.labels(era.dataset).set(seconds)

    watchdog = last_watchdog_run(settings)
    gauge("failed_rollups", "Roll-ups whose last attempt failed.").set(
        _number_failed(status.rollups())
    )
    gauge("watchdog_last_run_timestamp_seconds", "When the watchdog last ran; 0 if never.").set(
        watchdog.at.timestamp() if watchdog else 0
    )
    gauge("status_timestamp_seconds", "When these metrics were made.").set(status.now.timestamp())
    return generate_latest(registry).decode()


def _number_failed(releases: Sequence[DayStatus | RollupStatus]) -> int:
    return sum(release.state == "failed" for release in releases)


def _start_of_last_published(days: Sequence[DayStatus]) -> float | None:
    published = [day.day for day in days if day.is_public]
    return datetime.combine(max(published), time(), UTC).timestamp() if published else None


def _seconds_until_input_expires(days: Sequence[DayStatus]) -> int | None:
    left = [day.days_left for day in days if day.days_left and day.days_left > 0]
    return 86_400 * min(left) if left else None
