"""Explaining a failure while events are read, without a word of Spark's own message."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from pyspark.sql import SparkSession

from dp_pageviews.errors import InputError, PipelineError
from dp_pageviews.sources.events.rows import Events
from dp_pageviews.spark.failures import known_failure, text_of
from dp_pageviews.spark.files import naming_damaged_files

_FAULTS_OF_FILES = {
    "CSV header does not conform|column in CSV header": "has files with different columns",
    "is not a Parquet file|CANNOT_READ_FILE_FOOTER|Malformed ORC|Could not read footer": (
        "has a file that is damaged, or is of another kind than events.format says"
    ),
    "EOFException|ZipException|not a gzip file|incorrect (header|data) check|invalid block": (
        "has a compressed file that is damaged or cut short"
    ),
    "Conflicting (directory|partition)": "has folders whose names give different columns",
    "^ParseException": "has a column of a type that Spark cannot read",
    "UNABLE_TO_INFER_SCHEMA": "has only empty files",
    "COLUMN_ALREADY_EXISTS": "has two columns of one name",
}
_CLASS = re.compile(r"(?:Exception|Error): \[([A-Z_.]+)\]|Caused by: ([\w.]+)")


@contextmanager
def without_quoting_rows(where: str, parts: Sequence[Events] = ()) -> Iterator[None]:
    """Spark's log is off, and an error keeps no cause. So no log gets a visitor's id."""
    context = SparkSession.active().sparkContext
    context.setLogLevel("OFF")
    try:
        with naming_damaged_files(where):
            yield
    except PipelineError:
        raise
    except Exception as error:
        raise _explained(where, parts, error) from None
    finally:
        with suppress(Exception):  # The JVM may have died, and that is the error to report.
            context.setLogLevel("WARN")


def _explained(where: str, parts: Sequence[Events], error: Exception) -> PipelineError:
    text = f"{type(error).__name__} {text_of(error)}"
    for sign, fault in _FAULTS_OF_FILES.items():
        if re.search(sign, text):
            return InputError(f"{where} {fault}.")
    if known := known_failure(text):
        return known
    found = _CLASS.search(text)
    kind = found[1] or found[2] if found else type(error).__name__
    if "FileNotFoundException" in text:
        return PipelineError(f"{where} changed while it was read. Try again.")
    if name := _failing_setting(parts):
        return InputError(
            f"events.{name} fails on a row of {where} ({kind}). Use a function that gives null "
            "for such a row, such as one whose name starts with try_."
        )
    return PipelineError(f"Spark failed while it read {where} ({kind}).")


def _failing_setting(parts: Sequence[Events]) -> str | None:
    """Tries each expression alone. If all of them fail, the cause lies elsewhere."""
    for part in parts:
        failing = []
        for name, column in part.columns.items():
            rows = part.rows if name in ("where", "partition") else part.rows.where(part.is_view)
            try:
                rows.select(column).write.format("noop").mode("overwrite").save()
            except Exception:
                if name == "where":
                    return name
                failing.append(name)
        if 0 < len(failing) < len(part.columns):
            return failing[0]
    return None
