"""What every step needs around it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from dp_pageviews.dataset.area import refuse_unfit_area
from dp_pageviews.errors import PipelineError, WaitingError
from dp_pageviews.monitoring.activity import Activity
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.settings import Settings
from dp_pageviews.storage.failures import safe_errors


@contextmanager
def noted_step(settings: Settings, key: ReleaseKey, name: str) -> Iterator[None]:
    """Errors become safe to show, and the outcome is noted for `status`."""
    activity = Activity(settings)
    try:
        with safe_errors(settings, f"{key}: {name}"):
            refuse_unfit_area(settings)
            yield
            activity.clear_failure(key)
    except PipelineError as error:
        if not isinstance(error, WaitingError):  # A period that waits for its days has not failed.
            activity.note_error(key, name, error)
        raise


def start_spark(settings: Settings, stack: ExitStack) -> None:
    """Once for all of a range. It runs for as long as `stack`."""
    from dp_pageviews.spark.session import is_running, spark_application

    if not is_running():
        stack.enter_context(spark_application(settings))
