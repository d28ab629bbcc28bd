"""Metrics for Prometheus. Each comes from what is published or has failed, never from a count."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime, time

from dp_pageviews.monitoring.rollup_status import RollupStatus
from dp_pageviews.monitoring.status import DayStatus, Status
from dp_pageviews.monitoring.watchdog import current_findings, last_watchdog_run
from dp_pageviews.policy.eras import ERAS
from dp_pageviews.settings import Settings
from dp_pageviews.settings.homes import named_homes


def prometheus_text(settings: Settings, status: Status) -> str:
    from prometheus_client import CollectorRegistry, Gauge, generate_latest  # Airflow may lack it.

    registry = CollectorRegistry()

    names = [home.name for home in named_homes() if home.is_at(settings.home)]
    of_home = {"home": names[0]} if names else {}

    def gauge(name: str, text: str, *labels: str) -> Callable[..., None]:
        """Returns a function that takes a value, and then those of the labels."""
        made = Gauge(f"dp_pageviews_{name}", text, [*of_home, *labels], registry=registry)

        def record(value: float, *values: str) -> None:
            every = [*of_home.values(), *values]
            (made.labels(*every) if every else made).set(value)

        return record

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
        missing(len(late), era.dataset)
        failed(_number_failed(days), era.dataset)
        if start := _start_of_last_published(days):
            last(start, era.dataset)
        if seconds := _seconds_until_input_expires(late):
            expiry(seconds, era.dataset)

    findings = current_findings(settings, status)
    gauge("problems", "The problems that `status` lists.")(len(findings))
    problem = gauge("problem", "1 for each kind of problem that there is now.", "kind")
    for alert in findings:
        problem(1, alert.kind)
    watchdog = last_watchdog_run(settings)
    watched_at = watchdog.at.timestamp() if watchdog else 0
    gauge("failed_rollups", "Roll-ups whose last attempt failed.")(_number_failed(status.rollups()))
    gauge("watchdog_last_run_timestamp_seconds", "When the watchdog last ran; 0 if never.")(
        watched_at
    )
    gauge("status_timestamp_seconds", "When these metrics were made.")(status.now.timestamp())
    return generate_latest(registry).decode()


def _number_failed(releases: Sequence[DayStatus | RollupStatus]) -> int:
    return sum(release.state == "failed" for release in releases)


def _start_of_last_published(days: Sequence[DayStatus]) -> float | None:
    published = [day.day for day in days if day.is_public]
    return datetime.combine(max(published), time(), UTC).timestamp() if published else None


def _seconds_until_input_expires(days: Sequence[DayStatus]) -> int | None:
    left = [day.days_left for day in days if day.days_left and day.days_left > 0]
    return 86_400 * min(left) if left else None
