"""A file's columns as flat ones of one type each. Both readers hand on their rows through this."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dp_pageviews.errors import InputError
from dp_pageviews.inputs.rows.columns import HIVE_NULL, Field
from dp_pageviews.inputs.tables.values import parse_country

_UNITS = ("s", "ms", "us", "ns")
_TO_ONE_FORM = (
    (r"^(.{10})[T ](.{8})(?:\.\d+)? ?(?:Z|UTC)?(.*)$", r"\1 \2\3"),
    (r"^(.{19})$", r"\1+00"),
    (r"^(.{22}):?(\d\d)$", r"\1\2"),
    (r"^(.{22})$", r"\100"),
)
_TRUE_OR_FALSE = pa.array(["true", "1", "false", "0"])
_NO_NUMBER = pa.array([b"", b"-", b"null", b"NULL", b"\\N"])


def flatten(source: str, rows: pa.RecordBatch, fields: Sequence[Field]) -> dict[str, pa.Array]:
    return {field.name: conform(source, field, _pick(rows, field)) for field in fields}


def conform(source: str, field: Field, values: pa.Array) -> pa.Array:
    if field.name == "country":
        return _country_codes(_text(values))
    if field.kind == "text":
        return _text(values)
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if field.kind == "time":
        return _seconds(values)
    if field.kind == "boolean":
        return _booleans(source, field, values)
    return _integers(source, field, values)


def _pick(rows: pa.RecordBatch, field: Field) -> pa.Array:
    if field.constant is not None:
        return pa.repeat(
            pa.scalar(None if field.constant == HIVE_NULL else field.constant, pa.string()),
            len(rows),
        )
    column = rows[field.column]
    if not field.key:
        return column
    return pc.struct_field(column, field.key) if field.is_struct else _look_up(column, field.key)


def _look_up(maps: pa.Array, key: str) -> pa.Array:
    """The first value under the key, as Spark takes it. Arrow's lookup takes no dictionary.

    `maps` may also be lists of key and value.
    """
    keys, items = maps.values.flatten()
    keys = keys if pa.types.is_dictionary(keys.type) else keys.dictionary_encode()
    indices = (keys.indices.fill_null(0) if keys.null_count else keys.indices).to_numpy()
    has_keys = len(indices) > keys.null_count
    if has_keys and not 0 <= indices.min() <= indices.max() < len(keys.dictionary):
        raise pa.ArrowInvalid("A key is not in its dictionary.")  # Arrow does not check.
    is_hit = indices == pc.index(keys.dictionary.cast(pa.binary()), key.encode()).as_py()
    hits = np.flatnonzero(is_hit & np.asarray(keys.is_valid()) if keys.null_count else is_hit)
    width = np.int64 if pa.types.is_large_list(maps.type) else np.int32
    offsets: NDArray[Any] = np.frombuffer(maps.buffers()[1], width)[maps.offset :][: len(maps) + 1]
    starts = offsets[:-1]
    ends = offsets[1:]
    if len(hits) == len(maps) and (starts <= hits).all() and (hits < ends).all():
        return items.take(hits)  # Each row has the key once, as is usual.
    first = np.append(hits, len(keys))[np.searchsorted(hits, starts)]
    return items.take(pa.array(first, mask=first >= ends))


def _text(values: pa.Array) -> pa.DictionaryArray:
    """Returns the column with a dictionary of just the texts that occur, all valid UTF-8."""
    if pa.types.is_dictionary(values.type):
        used = values.indices.dictionary_encode()
        indices = used.indices
        texts = values.dictionary.take(used.dictionary)
    else:
        if pa.types.is_boolean(values.type):
            values = values.cast(pa.int8())
        elif values.type == pa.null():
            values = pa.nulls(len(values), pa.string())
        used = values.dictionary_encode()
        indices = used.indices
        texts = used.dictionary
    if pa.types.is_integer(texts.type):
        texts = texts.cast(pa.string())
    texts = texts.cast(pa.binary())
    try:
        texts = texts.cast(pa.string())
    except pa.ArrowInvalid:
        texts = pa.array([text.decode(errors="replace") for text in texts.to_pylist()])
    return pa.DictionaryArray.from_arrays(indices, texts, safe=False)


def _country_codes(texts: pa.DictionaryArray) -> pa.DictionaryArray:
    """Reads the codes as `ingest` does, so `us` is US and `UK` is GB."""
    codes = pa.array(map(_country_code, texts.dictionary.to_pylist()), pa.string())
    if codes.equals(texts.dictionary):
        return texts
    return codes.dictionary_encode().take(texts.indices)


@lru_cache(maxsize=1 << 12)
def _country_code(text: str) -> str:
    try:
        return parse_country(text.strip())
    except ValueError:  # It is no country's, so it is never published.
        return text


def _booleans(source: str, field: Field, values: pa.Array) -> pa.Array:
    if pa.types.is_boolean(values.type):
        return values
    text = _text(values)
    position = pc.index_in(pc.utf8_lower(text.dictionary), _TRUE_OR_FALSE)
    if position.null_count:
        raise InputError(f"Column {field.name} of {source} holds more than true and false.")
    return pc.less(position, 2).take(text.indices)


def _integers(source: str, field: Field, values: pa.Array) -> pa.Array:
    try:
        if pa.types.is_floating(values.type):
            values = pc.if_else(pc.is_nan(values), None, values)  # As pandas writes a null.
            exact_up_to = 2.0 ** {64: 53, 32: 24}.get(values.type.bit_width, 11)
            if (pc.max(pc.abs(values)).as_py() or 0) > exact_up_to:
                raise pa.ArrowInvalid
        elif not any(
            test(values.type)
            for test in (pa.types.is_integer, pa.types.is_decimal, pa.types.is_null)
        ):
            values = values.cast(pa.binary())
            values = pc.if_else(pc.is_in(values, _NO_NUMBER), None, values).cast(pa.string())
            if not pc.all(pc.match_substring_regex(values, r"^-?\d+$"), min_count=0).as_py():
                raise pa.ArrowInvalid
        return values.cast(pa.int64())
    except pa.ArrowInvalid:
        raise InputError(
            f"Column {field.name} of {source} holds more than whole numbers."
        ) from None


def _seconds(values: pa.Array) -> pa.Array:
    """Since 1970, from a timestamp, an ISO text or Unix time. Anything else is null."""
    if pa.types.is_timestamp(values.type):
        return pc.divide(values.cast(pa.int64()), 1000 ** _UNITS.index(values.type.unit))
    if pa.types.is_floating(values.type):
        values = pc.trunc(values).cast(pa.int64(), safe=False)
    text = _text(values)
    written = text.dictionary
    for pattern, replacement in _TO_ONE_FORM:
        written = pc.replace_substring_regex(written, pattern, replacement)
    iso = pc.strptime(written, "%Y-%m-%d %H:%M:%S%z", "s", error_is_null=True).cast(pa.int64())
    unix = pc.extract_regex(text.dictionary, r"^(?P<seconds>1\d{9})(?:\d{3}){0,3}(?:\.\d+)?$")
    return pc.coalesce(iso, pc.struct_field(unix, "seconds").cast(pa.int64())).take(text.indices)
