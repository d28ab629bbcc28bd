"""One step for a batch of days. A day that fails stops no other."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import partial
from typing import Literal

from dp_pageviews.errors import PipelineError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.settings import Settings
from dp_pageviews.steps import days as steps
from dp_pageviews.storage.failures import safe_errors

Step = Literal["aggregate", "validate", "publish"]
Result = tuple[date, PipelineError | None]


def run_step(
    settings: Settings, step: Step, days: Sequence[date], *, from_hourly: bool = False
) -> Iterator[Result]:
    """Gives each day with its error. A day that an earlier step has failed is left out."""
    if step == "aggregate":
        work = partial(steps.aggregate, settings, from_hourly=from_hourly)
        return steps.with_spark_for_each(settings, days, work)
    if step == "validate":
        return _for_each(days, partial(_validate_if_drawn, settings))
    return _for_each(days, partial(_publish_if_passed, settings))


def _for_each(days: Sequence[date], work: Callable[[date], bool]) -> Iterator[Result]:
    for day in days:
        try:
            if work(day):
                yield day, None
        except PipelineError as error:
            yield day, error


def _validate_if_drawn(settings: Settings, day: date) -> bool:
    with safe_errors(settings, f"{day}: validate"):
        is_drawn = steps.is_drawn(settings, day)
    if is_drawn:
        steps.validate(settings, day)
    return is_drawn


def _publish_if_passed(settings: Settings, day: date) -> bool:
    with safe_errors(settings, f"{day}: publish"):
        draw = Ledger(settings).latest(day)
        is_due = draw.has_passed if draw else steps.is_drawn(settings, day)
    if is_due:
        steps.publish(settings, day)
    return is_due
