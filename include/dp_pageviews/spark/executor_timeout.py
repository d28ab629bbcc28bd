"""Spark waits for ever, and in silence, when no executor fits. This gives up."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pyspark.sql import SparkSession

from dp_pageviews.errors import PipelineError
from dp_pageviews.settings import Settings

_timed_out = threading.Event()  # Shared, as blocks nest and an outer one may notice first.


@contextmanager
def executor_timeout(spark: SparkSession, settings: Settings) -> Iterator[None]:
    context = spark.sparkContext
    minutes = settings.spark.executor_wait_minutes
    if str(context.master).startswith("local["):
        yield
        return
    done = threading.Event()
    _timed_out.clear()

    def watch() -> None:
        tracker = context.statusTracker()
        fed = time.monotonic()
        with suppress(Exception):  # The application has ended.
            while not done.wait(2):
                stages = [tracker.getStageInfo(stage) for stage in tracker.getActiveStageIds()]
                if not stages or any(stage and stage.numActiveTasks for stage in stages):
                    fed = time.monotonic()
                elif time.monotonic() - fed > 60 * minutes:
                    _timed_out.set()
                    context.cancelAllJobs()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except Exception:
        if not _timed_out.is_set():
            raise
        memory = context.getConf().get("spark.executor.memory", "1g")
        raise PipelineError(
            f"Spark was given no executor in {minutes:g} minutes (spark.executor_wait_minutes). "
            f"Each asks for {memory} (spark.executor.memory): check that a worker is up, has that "
            "much memory and a core free, and can reach the driver."
        ) from None
    finally:
        done.set()
