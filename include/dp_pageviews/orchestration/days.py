"""Which day a DAG run releases."""

import logging
from datetime import UTC, date, datetime, timedelta
from typing import Any

from airflow.sdk import Context

from dp_pageviews.errors import UsageError
from dp_pageviews.plan import releasable_era
from dp_pageviews.policy.eras import ERAS, name_days, today
from dp_pageviews.settings.homes import Home

log = logging.getLogger(__name__)

_DAY = timedelta(days=1)
_HOUR = timedelta(hours=1)
_MINUTE = timedelta(minutes=1)
_FURTHEST_WEST = timedelta(hours=10)  # Hawaii. An hour further, more people live in New Zealand.


def requested_day(context: Context, days_before: int | None = None) -> date:
    """The form's day, else its events' day, else the logical date, else yesterday.

    Data intervals play no part.
    """
    run = context["dag_run"]
    if run.run_type == "asset_triggered":
        first, *others = days_of_events(context, days_before)
        if others:
            raise UsageError(
                f"This run's events name {name_days([first, *others])}, and a run releases one "
                "day. Trigger it for each. `make_dags(upstream=...)` does that by itself."
            )
        return first
    # A backfill that reprocesses a manual run keeps its conf, which must no longer apply.
    if run.run_type != "backfill" and (text := (run.conf or {}).get("day")):
        return _day_in(text)
    if run.logical_date is None:
        return run.run_after.astimezone(UTC).date() - timedelta(days=1)
    day = run.logical_date.astimezone(UTC).date()
    return day - timedelta(days=1) if run.run_type == "manual" and day == today() else day


def days_of_events(context: Context, days_before: int | None) -> list[date]:
    """Returns the days that the run's Asset events name as `day` or `days`, oldest first.

    An event that names none means the day that lies `days_before` its own, if that is given.
    """
    days: set[date] = set()
    for events in context.get("triggering_asset_events", {}).values():
        for event in events:
            named = event.extra.get("days") or event.extra.get("day")
            if named:
                days.update(map(_day_in, named if isinstance(named, list) else [named]))
            elif days_before is not None:
                days.add(event.timestamp.astimezone(UTC).date() - days_before * _DAY)
            else:
                log.warning("An event of %s names no day, so it releases none.", event.asset.name)
    if not days:
        raise UsageError(
            'No event of this run names a day. Have upstream send extra={"day": "2023-04-02"}, '
            "or say in the DAG which day is meant, with days_before."
        )
    return sorted(days)


def day_to_release(context: Context, home: Home, days_before: int | None) -> date:
    """A DAG that belongs to no era may release a day of any."""
    day = requested_day(context, days_before)
    days_era = releasable_era(day)
    for era in ERAS:
        if context["dag_run"].dag_id == home.dag_id(era.name) and era is not days_era:
            raise UsageError(
                f"{day} belongs to the DAG {home.dag_id(days_era.name)}: trigger that one. This "
                f"DAG covers {era.span}; name one of its days in the form's `day` field."
            )
    return day


def _day_in(text: Any) -> date:
    try:
        return date.fromisoformat(text)
    except (ValueError, TypeError):
        raise UsageError(f"{text!r} is not a date such as 2023-04-02.") from None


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
