"""Waiting for a day's input, in the triggerer rather than in a worker slot."""

import asyncio
import time
from collections.abc import AsyncIterator
from datetime import date
from typing import Any

from airflow.sdk import BaseSensorOperator, Context
from airflow.sdk.exceptions import AirflowFailException
from airflow.triggers.base import BaseTrigger, TriggerEvent

from dp_pageviews.inputs.arrival import Source, missing_input
from dp_pageviews.orchestration.operators import as_task_failure
from dp_pageviews.settings import Settings, load_settings
from dp_pageviews.steps import is_drawn


def still_missing(settings: Settings, source: Source, day: date) -> str | None:
    """What the day is waiting for, in words."""
    return None if is_drawn(settings, day) else missing_input(settings, source, day)


class InputTrigger(BaseTrigger):
    def __init__(self, source: Source, day: str, deadline: float) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.source, self.day, self.deadline = source, day, deadline

    def serialize(self) -> tuple[str, dict[str, Any]]:
        arguments = {"source": self.source, "day": self.day, "deadline": self.deadline}
        return f"{__name__}.{type(self).__name__}", arguments

    async def run(self) -> AsyncIterator[TriggerEvent]:
        settings = await asyncio.to_thread(load_settings)
        day, reported = date.fromisoformat(self.day), None
        while missing := await asyncio.to_thread(still_missing, settings, self.source, day):
            if time.time() >= self.deadline:
                break
            if missing != reported:
                self.log.info("%s: waiting for %s", day, missing)
                reported = missing
            await asyncio.sleep(settings.airflow.poll_seconds)
        yield TriggerEvent({"missing": missing})


class InputSensor(BaseSensorOperator):
    """Passes once the input is whole, or at once if the day has been drawn."""

    template_fields = ("day",)

    def __init__(self, *, source: Source, day: Any, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.source, self.day = source, day

    def execute(self, context: Context) -> None:
        with as_task_failure():
            settings = load_settings()
            missing = still_missing(settings, self.source, date.fromisoformat(self.day))
        if missing:
            self.log.info("%s: waiting for %s", self.day, missing)
            deadline = time.time() + 3600 * settings.airflow.wait_hours
            self.defer(trigger=InputTrigger(self.source, self.day, deadline), method_name="resume")

    def resume(self, context: Context, event: dict[str, Any]) -> None:
        if event["missing"]:
            raise AirflowFailException(f"Gave up waiting for {event['missing']}.")
