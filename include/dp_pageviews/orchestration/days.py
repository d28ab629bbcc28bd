"""Which day a DAG run releases."""

from datetime import UTC, date, timedelta

from airflow.sdk import Context

from dp_pageviews.errors import UsageError
from dp_pageviews.plan import releasable_era
from dp_pageviews.policy.eras import Era, today

PAGE_RUN = "release__"


def requested_day(context: Context) -> date:
    """The form's day, else the logical date, else yesterday. Data intervals play no part."""
    run = context["dag_run"]
    # A backfill that reprocesses a manual run keeps its conf, which must no longer apply.
    if run.run_type != "backfill" and (text := (run.conf or {}).get("day")):
        try:
            return date.fromisoformat(text)
        except (ValueError, TypeError):
            raise UsageError(f"{text!r} is not a date such as 2023-04-02.") from None
    if run.logical_date is None:
        return run.run_after.astimezone(UTC).date() - timedelta(days=1)
    day = run.logical_date.astimezone(UTC).date()
    return day - timedelta(days=1) if run.run_type == "manual" and day == today() else day


def day_to_release(context: Context, era: Era) -> date:
    day = requested_day(context)
    if (own := releasable_era(day)) is not era:
        raise UsageError(
            f"{day} belongs to the DAG {own.dag_id}: trigger that one. This DAG covers {era.span}; "
            "name one of its days in the form's `day` field."
        )
    return day


def is_backfill(context: Context) -> bool:
    """Airflow's own, or days that were asked for on the on-call page."""
    run = context.get("dag_run")
    return run is not None and (run.run_type == "backfill" or run.run_id.startswith(PAGE_RUN))
