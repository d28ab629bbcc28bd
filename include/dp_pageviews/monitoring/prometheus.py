"""Metrics for Prometheus. Each comes from what is published or has failed, never from a count."""

from datetime import UTC, datetime, time

from dp_pageviews.monitoring.status import Status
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
    overdue, known = status.overdue(), [status.of(day) for day in status.known_days]
    for dataset in (era.dataset for era in ERAS):
        days, late = ([day for day in some if day.dataset == dataset] for some in (known, overdue))
        missing.labels(dataset).set(len(late))
        failed.labels(dataset).set(sum(day.state == "failed" for day in days))
        if published := [day.day for day in days if day.is_public]:
            last.labels(dataset).set(datetime.combine(max(published), time(), UTC).timestamp())
        if left := [day.days_left for day in late if day.days_left and day.days_left > 0]:
            expiry.labels(dataset).set(86_400 * min(left))

    watchdog = last_watchdog_run(settings)
    gauge("failed_rollups", "Roll-ups whose last attempt failed.").set(
        sum(rollup.state == "failed" for rollup in status.rollups())
    )
    gauge("watchdog_last_run_timestamp_seconds", "When the watchdog last ran; 0 if never.").set(
        watchdog.at.timestamp() if watchdog else 0
    )
    gauge("status_timestamp_seconds", "When these metrics were made.").set(status.now.timestamp())
    return generate_latest(registry).decode()
