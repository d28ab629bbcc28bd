"""Which day a DAG run releases."""

from datetime import UTC, date, datetime, timedelta

from airflow.sdk import Context

from dp_pageviews.errors import UsageError
from dp_pageviews.plan import releasable_era
from dp_pageviews.policy.eras import Era, today

_DAY = timedelta(days=1)
_HOUR = timedelta(hours=1)
_MINUTE = timedelta(minutes=1)
_FURTHEST_WEST = timedelta(hours=10)  # Hawaii. An hour further, more people live in New Zealand.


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


def day_to_release(context: Context, era: Era | None) -> date:
    """A DAG that belongs to no era may release a day of any."""
    day = requested_day(context)
    days_era = releasable_era(day)
    if era and days_era is not era:
        raise UsageError(
            f"{day} belongs to the DAG {days_era.dag_id}: trigger that one. This DAG covers "
            f"{era.span}; name one of its days in the form's `day` field."
        )
    return day


def days_picked(earliest: datetime, latest: datetime) -> tuple[date, date] | None:
    """The first and last day, if these times are whole days in some time zone.

    Airflow's dialog sends the browser's midnight and the end of its last day as UTC times, without
    the zone. Each lies nearer to the UTC midnight of the same date than to any other.
    """
    start, end = (datetime.fromtimestamp(time.timestamp(), UTC) for time in (earliest, latest))
    is_end_of_day = end.minute % 15 == 14
    end = end.replace(second=0, microsecond=0)
    if is_end_of_day:
        end += _MINUTE
    since_midnight = start - start.replace(hour=0, minute=0, second=0, microsecond=0)
    shift = (end - start) % _DAY  # From summer time.
    is_local = since_midnight or is_end_of_day
    if not is_local or since_midnight % (15 * _MINUTE) or min(shift, _DAY - shift) > _HOUR:
        return None
    first, last = ((time + _DAY - _FURTHEST_WEST - _MINUTE).date() for time in (start, end))
    if is_end_of_day:
        last -= _DAY
    return first, last


def is_backfill(context: Context) -> bool:
    run = context.get("dag_run")
    return run is not None and run.run_type == "backfill"
