"""Waiting for a day's input, in the triggerer rather than in a worker slot."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import nullcontext
from datetime import date
from typing import Any

from airflow.sdk import BaseSensorOperator, Context
from airflow.sdk.exceptions import AirflowException, AirflowFailException
from airflow.triggers.base import BaseTrigger, TriggerEvent

from dp_pageviews.errors import PipelineError
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.orchestration.days import is_backfill
from dp_pageviews.orchestration.home import home_settings
from dp_pageviews.orchestration.jobs import Job, as_task_failure
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.sources.source import InputPart
from dp_pageviews.steps import is_drawn

_one_jvm = asyncio.Lock()  # However many days wait.


def still_missing(settings: Settings, source: InputPart, day: date) -> str | None:
    """What the day is waiting for, in words."""
    if is_drawn(settings, day):
        return None
    if not source_of(settings).needs_job(source, day):
        return source_of(settings).missing(source, day)
    job = Job(settings, "awaited", "--source", source, day=day)
    job.run(lambda line: None)
    missing: str | None = json.loads(job.last_line)
    return missing


class InputTrigger(BaseTrigger):
    """Polls for a day's input, until it is complete or `deadline` (in Unix time) has passed."""

    def __init__(
        self, source: InputPart, day: str, deadline: float, home: str | None = None
    ) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.source = source
        self.day = day
        self.deadline = deadline
        self.home = home

    def serialize(self) -> tuple[str, dict[str, Any]]:
        arguments = {
            "source": self.source,
            "day": self.day,
            "deadline": self.deadline,
            "home": self.home,
        }
        return f"{__name__}.{type(self).__name__}", arguments

    async def run(self) -> AsyncIterator[TriggerEvent]:
        settings = await asyncio.to_thread(home_settings, self.home)
        day = date.fromisoformat(self.day)
        reported = None
        while True:
            event = await self._check(settings, day)
            is_lasting_error = event.get("exit_code", 1) > 1
            if not event["missing"] or is_lasting_error or time.time() >= self.deadline:
                break
            if event["missing"] != reported:
                reported = event["missing"]
                self.log.info("%s: waiting for %s", day, reported)
                await asyncio.to_thread(Activity(settings).note_wait, day, self.source, reported)
            await asyncio.sleep(settings.airflow.poll_seconds)
        yield TriggerEvent({**event, "day": self.day})

    async def _check(self, settings: Settings, day: date) -> dict[str, Any]:
        """An outage is waited out, and is never taken for an answer."""
        try:
            async with (
                _one_jvm if source_of(settings).needs_job(self.source, day) else nullcontext()
            ):
                return {
                    "missing": await asyncio.to_thread(still_missing, settings, self.source, day)
                }
        except PipelineError as error:
            return {"missing": f"an answer. {error}".rstrip("."), "exit_code": error.exit_code}


class InputSensor(BaseSensorOperator):
    """Passes once the input is complete, or at once if the day has been drawn.

    `source` is "pageviews" or "public_counts".
    """

    template_fields = ("day",)

    def __init__(
        self, *, source: InputPart, day: Any, home: str | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.home = home
        self.source = source
        self.day = day
        self.step = f"wait_for_{source}"

    def execute(self, context: Context) -> None:
        day = date.fromisoformat(self.day)
        with as_task_failure():
            settings = home_settings(self.home)
            waits = self._is_worth_waiting(settings, day, context)
            if not source_of(settings).needs_job(self.source, day) or is_drawn(settings, day):
                missing = still_missing(settings, self.source, day)
                if not (missing and waits):
                    self.resume(context, {"missing": missing, "day": self.day})
                    return
                self.log.info("%s: waiting for %s", day, missing)
                Activity(settings).note_wait(day, self.source, missing)
        deadline = time.time()
        if waits:
            expected = source_of(settings).expected_at(day).timestamp()
            deadline = max(deadline, expected) + 3600 * settings.airflow.wait_hours
        trigger = InputTrigger(self.source, self.day, deadline, self.home and str(self.home))
        self.defer(trigger=trigger, method_name="resume")

    def _is_worth_waiting(self, settings: Settings, day: date, context: Context) -> bool:
        if is_backfill(context):
            return settings.airflow.backfills_wait
        return not source_of(settings).are_views_gone(day)

    def resume(self, context: Context, event: dict[str, Any]) -> None:
        day = date.fromisoformat(event["day"])
        missing = event["missing"]
        with as_task_failure():
            settings = home_settings(self.home)
            Activity(settings).note_wait(day, self.source, None)
        if not missing:
            return
        message = f"Gave up waiting for {missing}."
        if "exit_code" in event:
            failure = AirflowException if event["exit_code"] == 1 else AirflowFailException
            raise failure(message)
        if is_backfill(context) and not settings.airflow.backfills_wait:
            message = f"Missing: {missing}. A backfill does not wait (airflow.backfills_wait)."
        elif source_of(settings).are_views_gone(day):
            message = (
                f"Missing: {missing}. The day is past input.retention_days, so it does not wait."
            )
        if self.source == "pageviews":
            message += source_of(settings).advice_for_missing_views(day)
        raise AirflowFailException(message)
