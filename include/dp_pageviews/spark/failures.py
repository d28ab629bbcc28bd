"""Bringing our own errors back from Spark's workers, and naming the failures that have a cure."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING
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

if TYPE_CHECKING:
    from py4j.protocol import Py4JJavaError

_KINDS = {
    kind.__name__: kind
    for kind in (DamagedFileError, InputError, NoPageKeyError, StoreError, UsageError)
}
_CARRIED = re.compile(r"\[dp-pageviews (\w+) ([\w%./~-]*)\]")
_MORE_MEMORY = (
    "Raise spark.driver_memory or, on a cluster, spark.executor.memory in [spark] conf. If the "
    "machine itself is short of memory, lower spark.task_memory."
)
# The first that matches applies. Spark's text may hold private values, so none of it is quoted.
_CAUSES: list[tuple[str, type[PipelineError], str]] = [
    (
        r"No module named '?(dp_pageviews|pyarrow|pandas|flint)",
        UsageError,
        "Spark's workers lack dp-pageviews. Install it there, and name their interpreter in "
        '[spark] conf."spark.pyspark.python".',
    ),
    (
        r"ModuleNotFoundError",
        UsageError,
        "Spark's workers lack a Python module. Install dp-pageviews there with the same extras, "
        'and check [spark] conf."spark.pyspark.python".',
    ),
    (
        r"sun\.misc\.Unsafe or java\.nio\.DirectByteBuffer",
        UsageError,
        "On Java 21, Spark 3.5 cannot run the tumult engine, tune Wikimedia's tables, or read a "
        f"catalog table or a Hadoop URL. {CURE}",
    ),
    (
        r"ClassNotFoundException|NoClassDefFoundError|UnsupportedFileSystemException",
        UsageError,
        "Spark lacks a Java library, such as that of a store or a table format. Add it in "
        '[spark] conf."spark.jars".',
    ),
    (
        r"bigger than spark\.driver\.maxResultSize|executor driver\): TaskResultLost",
        UsageError,
        "A result was too large for Spark's driver. "
        'Raise [spark] conf."spark.driver.maxResultSize".',
    ),
    (
        r"No space left on device|Disk quota exceeded|DiskErrorException",
        PipelineError,
        "A disk of Spark's is full. Free some space under private/scratch/ or, on a cluster, in "
        "the workers' SPARK_LOCAL_DIRS.",
    ),
    (
        r"AccessDeniedException|AccessControlException|NoAuthWithAWSException|NoCredentialsError"
        r"|InvalidAccessKeyId|SignatureDoesNotMatch|ExpiredToken|GSSException",
        PipelineError,
        "A store has refused Spark's credentials. Check [storage_options] or, for a table or a "
        "Hadoop URL, the spark.hadoop keys in [spark] conf.",
    ),
    (
        r"(?s)(Lost task|ExecutorLostFailure)[^\n]*executor \d.*(MemoryError|exceeding .* memory|"
        r"code:? (52|137)|OOMKilled)",
        PipelineError,
        'An executor ran out of memory. Raise [spark] conf."spark.executor.memory" and '
        '"spark.executor.memoryOverhead", or lower spark.task_memory.',
    ),
    (
        r"MemoryError|Java heap space|GC overhead limit|exceeding .* memory",
        PipelineError,
        "Spark's driver ran out of memory. Raise spark.driver_memory. If the machine itself is "
        "short of memory, lower spark.task_memory.",
    ),
    (
        r"ExecutorLostFailure|FetchFailedException",
        PipelineError,
        "Spark has lost an executor too often. Check that the cluster's workers stay up, or raise "
        '[spark] conf."spark.task.maxFailures".',
    ),
    (
        r"Could not parse Master URL|Master must either be|All masters are unresponsive"
        r"|Cannot call methods on a stopped SparkContext",
        PipelineError,
        "Spark cannot reach its master. Check spark.master, or the host of Airflow's Spark "
        "connection.",
    ),
    (
        r"^(ConnectionRefusedError|Py4JError)|Py4JNetworkError|Python worker exited unexpectedly"
        r"|exit(ed with)? code:? 137",
        PipelineError,
        f"A process of Spark's was ended, most likely for lack of memory. {_MORE_MEMORY}",
    ),
]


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
        from py4j.protocol import Py4JJavaError  # Airflow's environment may lack it.

        text = f"{type(error).__name__} {text_of(error)}"
        if carried := _CARRIED.search(text):
            raise _KINDS.get(carried[1], PipelineError)(unquote(carried[2])) from None
        known = known_failure(text)
        if known is None and isinstance(error, Py4JJavaError):
            known = PipelineError(f"Spark failed with {_java_class_of(error)}.")
        if known is None:
            raise
        # The text is kept now, since py4j can get it only while the JVM runs.
        error.add_note(text)
        raise known from error


def known_failure(text: str) -> PipelineError | None:
    """Returns a fixed sentence for a usual cause, with the setting to change."""
    for pattern, kind, sentence in _CAUSES:
        if re.search(pattern, text):
            return kind(sentence)
    return None


def _java_class_of(error: "Py4JJavaError") -> str:
    """Returns the class of the first cause."""
    try:
        cause = error.java_exception
        while earlier := cause.getCause():
            cause = earlier
        return str(cause.getClass().getName())
    except Exception:  # The JVM has gone.
        return type(error).__name__


def text_of(error: Exception) -> str:
    try:
        return str(error)
    except Exception:  # py4j asks the JVM for it.
        return "Py4JNetworkError"
