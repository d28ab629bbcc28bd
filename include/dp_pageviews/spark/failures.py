"""Bringing our own errors back from Spark's workers, and naming the failures that have a cure."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import quote, unquote

from dp_pageviews.errors import (
    DamagedFileError,
    InputError,
    NoPageKeyError,
    PipelineError,
    StoreError,
    UsageError,
)
from dp_pageviews.spark.java import CURE

_KINDS = {
    kind.__name__: kind
    for kind in (DamagedFileError, InputError, NoPageKeyError, StoreError, UsageError)
}
_CARRIED = re.compile(r"\[dp-pageviews (\w+) ([\w%./~-]*)\]")
_OUT_OF_MEMORY = re.compile(r"MemoryError|Java heap space|GC overhead limit|exceeding .* memory")
_GONE = re.compile(r"Py4JNetworkError|Python worker exited unexpectedly|exit(ed with)? code:? 137")


@contextmanager
def on_a_worker() -> Iterator[None]:
    """Spark hands the driver only the text of a task's exception, among much that is private."""
    try:
        yield
    except PipelineError as error:
        raise RuntimeError(f"[dp-pageviews {type(error).__name__} {quote(str(error))}]") from error


@contextmanager
def explaining_failures() -> Iterator[None]:
    try:
        yield
    except PipelineError:
        raise
    except Exception as error:
        text = f"{type(error).__name__} {_text_of(error)}"
        if carried := _CARRIED.search(text):
            raise _KINDS.get(carried[1], PipelineError)(unquote(carried[2])) from None
        if re.search(r"No module named '?(dp_pageviews|pyarrow|pandas|flint)", text):
            raise UsageError(
                "Spark's workers lack dp-pageviews. Install it there, and name their interpreter "
                'in [spark] conf."spark.pyspark.python".'
            ) from error
        if "sun.misc.Unsafe or java.nio.DirectByteBuffer" in text:
            raise UsageError(
                "On Java 21, Spark 3.5 cannot run the tumult engine, tune Wikimedia's tables, or "
                f"read a catalog table or a Hadoop URL. {CURE}"
            ) from error
        if _OUT_OF_MEMORY.search(text):
            cause = "Spark ran out of memory"
        elif _GONE.search(text) or (
            type(error) is ConnectionRefusedError or text.startswith("Py4JError")
        ):
            cause = "A process of Spark's was ended, most likely for lack of memory"
        else:
            raise
        raise PipelineError(
            f"{cause}. Raise spark.driver_memory or, on a cluster, spark.executor.memory in "
            "[spark] conf. If the machine itself is short of memory, lower spark.task_memory."
        ) from error


def _text_of(error: Exception) -> str:
    try:
        return str(error)
    except Exception:  # py4j asks the JVM for it.
        return "Py4JNetworkError"
