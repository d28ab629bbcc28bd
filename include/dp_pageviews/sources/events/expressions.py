"""The expressions of [events], as columns. Each must be a function of its own row alone.

An expression that saw other rows would let one visitor change what counts for another, and the
bound would not hold.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from dp_pageviews.errors import UsageError

_LONGEST_TEXT = 8192
_SHORT_TEXT = 10
_PLAIN_NUMBER = r"^\s*[0-9]{1,19}(\.[0-9]{1,20})?([Ee]\+?[0-9]{1,2})?\s*$"
# Spark's names for what depends on other rows, on the clock or on code that we cannot see.
_NOT_OF_ONE_ROW = ("PLAN_EXPRESSION", "CURRENT_LIKE")
_UNKNOWN_CODE = re.compile(r"UDF|ApplyFunctionExpression|AesEncrypt|\b(Static)?Invoke\b")
# Spark turns these into the time at which it reads the expression.
_TIME_OF_THE_RUN = re.compile(
    r"""(?i)\b(timestamp\w*|date|cast)[\s(]*['"]\s*(now|today|yesterday|tomorrow)\b"""
)
_EXACT_FLOATS = 2**53
_OTHER_SEPARATORS = {"semicolons": ";", "tabs": "\t"}
_FEWEST_SEPARATORS = 2  # Between the visitor, the time and the page.
_CAN_FAIL = {
    "RaiseError": "raise_error",
    "AssertTrue": "assert_true",
    "UrlDecode": "url_decode, which a page does not need",
    "ToNumber": "to_number, in place of try_to_number",
    "AesDecrypt": "aes_decrypt, in place of try_aes_decrypt",
}
_NOT_AN_ID = (
    "null",
    "none",
    "undefined",
    "unknown",
    "anonymous",
    "(not set)",
    "nan",
    "n/a",
    "-1",
    "\\n",
    "00000000-0000-4000-a000-000000000000",  # Snowplow gives it to browsers without cookies.
)
_MICROSECONDS_IN = {10**11: 10**6, 10**14: 10**3, 10**17: 1}
"""A second, a millisecond and a microsecond, by the limit under which a time is in that unit."""


class MissingColumnError(UsageError):
    """An expression names a column that the rows lack."""


def checked(rows: DataFrame, name: str, expression: str) -> Column:
    """Raises UsageError, which names the setting, unless it gives one value from one row."""
    try:
        with _naming_setting(name):
            column = F.expr(expression)
            plan = _plan_of(rows.select(column))
    except MissingColumnError:
        _refuse_other_separator(rows)
        raise
    is_projection = plan.nodeName() == "Project" and plan.output().size() == 1
    is_of_one_row = is_projection and plan.child().equals(_plan_of(rows)) and _is_of_one_row(plan)
    if not is_of_one_row or _TIME_OF_THE_RUN.search(expression):
        raise UsageError(
            f"events.{name} must give one value from the columns of one row, and always the same. "
            "So it cannot use a window, an aggregate, a subquery, explode, a random value, the "
            "current time or a function of your own."
        )
    classes = _classes_in(plan)
    for kind, function in _CAN_FAIL.items():
        if kind in classes:
            raise UsageError(f"events.{name} uses {function}. One bad row would then stop the day.")
    return column


def refuse_time_in_visitor(visitor: str, time: str) -> None:
    if columns_in("visitor", visitor) & columns_in("time", time):
        raise UsageError(
            "events.visitor uses the column of events.time, so one reader would be many visitors."
        )


def columns_in(name: str, expression: str) -> set[tuple[str, ...]]:
    """Returns each column that it names, with any fields below it. It needs no schema."""
    session: Any = SparkSession.active()._jsparkSession
    with _naming_setting(name):
        parsed = session.sessionState().sqlParser().parseExpression(expression)
    columns = set()
    for leaf in _items_of(parsed.collectLeaves()):
        if leaf.nodeName() == "UnresolvedAttribute":
            columns.add(tuple(_items_of(leaf.nameParts())))
    return columns


def as_condition(rows: DataFrame, column: Column) -> Column:
    if not isinstance(_type_of(rows, column), T.BooleanType | T.StringType):
        raise UsageError("events.where must be a condition, such as event = 'page_view'.")
    return column.cast("boolean")


def as_text(rows: DataFrame, name: str, column: Column) -> Column:
    """It is empty if the value is null, or too long to be true."""
    kind = _type_of(rows, column)
    if not isinstance(kind, T.StringType | T.NumericType | T.BinaryType | T.NullType):
        raise UsageError(f"events.{name} must give text or a number, and not {kind.typeName()}.")
    text = column.cast("string")
    if isinstance(kind, T.DoubleType | T.FloatType):
        whole = column.cast("long")
        text = F.when(column != whole, text).when(
            F.abs(column) < _EXACT_FLOATS, whole.cast("string")
        )
    elif name in ("visitor", "page"):  # pandas writes 7 as 7.0, if another value is missing.
        text = F.when(text.endswith(".0"), F.regexp_replace(text, r"^(\d+)\.0$", "$1")).otherwise(
            text
        )
    if isinstance(kind, T.DecimalType):
        text = F.regexp_replace(text, r"\.0+$", "")
    return F.when(F.octet_length(text) <= _LONGEST_TEXT, F.trim(text)).otherwise("")


def is_an_id(text: Column) -> Column:
    """Many readers share an id that is empty, all zeros, or a word such as `null`."""
    may_be_shared = (F.octet_length(text) <= _SHORT_TEXT) | text.startswith("0")  # It is quick.
    is_shared = (F.btrim(text, F.lit("0-.: \t")) == "") | F.lower(text).isin(*_NOT_AN_ID)
    return ~(may_be_shared & is_shared)


def as_time(rows: DataFrame, column: Column) -> Column:
    """Returns a timestamp, or null. Each number's own size says which unit it is in."""
    kind = _type_of(rows, column)
    if isinstance(kind, T.TimestampType | T.TimestampNTZType | T.DateType):
        return column.cast("timestamp")
    if not isinstance(kind, T.NumericType | T.StringType):
        raise UsageError(f"events.time must give a time or a number, and not {kind.typeName()}.")
    if isinstance(kind, T.IntegralType):
        number = column.cast("long")
    elif isinstance(kind, T.StringType):
        number = F.when(column.rlike(_PLAIN_NUMBER), column.cast("decimal(25,6)"))
    else:
        number = column.cast("decimal(25,6)")
    microseconds = F.call_function("div", number, F.lit(1000))  # From nanoseconds.
    for limit, factor in reversed(_MICROSECONDS_IN.items()):
        microseconds = F.when(number < limit, (number * factor).cast("long")).otherwise(
            microseconds
        )
    time = F.timestamp_micros(F.when(number > 0, microseconds))
    if isinstance(kind, T.StringType):
        return F.when(number.isNull(), column.cast("timestamp")).otherwise(time)
    return time


def as_day(rows: DataFrame, column: Column) -> Column:
    """Returns a partition's day, or null."""
    if isinstance(_type_of(rows, column), T.TimestampType | T.TimestampNTZType | T.DateType):
        return column.cast("date")
    text = column.cast("string")
    return F.coalesce(F.to_date(text, "yyyyMMdd"), text.cast("date"))


def _refuse_other_separator(rows: DataFrame) -> None:
    """Spark takes such a header for one column. It may be a row, so the message never quotes it."""
    header = next(iter(rows.columns), "")
    for word, separator in _OTHER_SEPARATORS.items():
        if header.count(separator) >= _FEWEST_SEPARATORS:
            raise UsageError(
                f"The columns of the events seem to be separated by {word}. "
                f"Set events.options = {{ sep = {json.dumps(separator)} }}."
            ) from None


def _type_of(rows: DataFrame, column: Column) -> T.DataType:
    return rows.select(column).schema[0].dataType


def _plan_of(rows: DataFrame) -> Any:
    return rows._jdf.queryExecution().analyzed()


def _is_of_one_row(plan: Any) -> bool:
    jvm: Any = SparkSession.active()._jvm
    patterns = jvm.org.apache.spark.sql.catalyst.trees.TreePattern
    expression = plan.projectList().head()
    if any(expression.containsPattern(patterns.withName(name)) for name in _NOT_OF_ONE_ROW):
        return False
    return bool(plan.deterministic()) and not _UNKNOWN_CODE.search(" ".join(_classes_in(plan)))


def _classes_in(plan: Any) -> set[str]:
    """Returns the names of the classes in its expression."""
    names = set()
    pending = [plan.projectList().head()]
    while pending:
        expression = pending.pop()
        names.add(expression.getClass().getSimpleName())
        pending += _items_of(expression.children())
    return names


def _items_of(sequence: Any) -> list[Any]:
    return [sequence.apply(index) for index in range(sequence.size())]


@contextmanager
def _naming_setting(name: str) -> Iterator[None]:
    try:
        yield
    except PySparkException as error:
        kind = error.getErrorClass() or type(error).__name__
        if kind.startswith(("UNRESOLVED_COLUMN", "FIELD_NOT_FOUND", "INVALID_EXTRACT_BASE")):
            raise MissingColumnError(
                f"events.{name} names a column or a field that the events lack ({kind})."
            ) from None
        raise UsageError(
            f"events.{name} is not an expression that Spark can use ({kind})."
        ) from None
