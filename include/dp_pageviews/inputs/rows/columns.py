"""The columns that are read, and finding them in a file however it spells and types them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal
from urllib.parse import unquote

import pyarrow as pa

from dp_pageviews.errors import InputError, NoPageKeyError
from dp_pageviews.policy.eras import Table

Kind = Literal["text", "integer", "boolean", "time"]


@dataclass(frozen=True)
class Field:
    name: str
    kind: Kind
    column: str = ""
    key: str = ""
    """Within the column, which is then a map or a struct."""
    is_optional: bool = False
    is_struct: bool = False
    constant: str | None = None
    """The value that a folder's name gives, for a file that lacks the column."""


HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_AGENT = Field("agent_type", "text")
_PAGE_ID = Field("page_id", "integer")
_VIEWS: dict[Table, tuple[Field, ...]] = {
    "pageview_actor": (
        Field("is_pageview", "boolean"),
        _AGENT,
        _PAGE_ID,
        Field("project", "text", "pageview_info", "project"),
        Field("country", "text", "geocoded_data", "country_code"),
        Field("include_pv", "text", "x_analytics_map", "include_pv"),
        Field("ts", "time", is_optional=True),
    ),
    "pageview_hourly": (
        Field("project", "text"),
        _PAGE_ID,
        Field("country", "text", "country_code"),
        _AGENT,
        Field("view_count", "integer"),
        Field("ts", "time", is_optional=True),
    ),
}
ITEM_FIELDS = (
    Field("project", "text", is_optional=True),
    Field("wiki_db", "text", is_optional=True),
    _PAGE_ID,
    Field("item_id", "text"),
)
_TYPES = {
    "text": (),
    "boolean": (pa.types.is_boolean, pa.types.is_integer),
    "integer": (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal),
    "time": (pa.types.is_timestamp, pa.types.is_integer, pa.types.is_floating),
}
_EXPECTED = {"text": "string", "integer": "integer", "boolean": "boolean"}


def view_fields(table: Table, *, by_title: bool = False) -> tuple[Field, ...]:
    if not by_title:
        return _VIEWS[table]
    others = (field for field in _VIEWS[table] if field is not _PAGE_ID)
    return (*others, Field("title", "text", "page_title"), replace(_PAGE_ID, is_optional=True))


def locate(source: str, schema: pa.Schema, wanted: Sequence[Field]) -> tuple[Field, ...]:
    """Each field in this file's own spelling. An optional one may be left out."""
    found = (_locate(source, schema, field) for field in wanted)
    return tuple(field for field in found if field)


def _locate(source: str, schema: pa.Schema, field: Field) -> Field | None:
    column = _spelling(source, schema.names, field.column or field.name)
    if column is None:
        return _without_column(source, field)
    field = replace(field, column=column)
    found = schema.field(column).type
    if not field.key:
        fits = _fits(field.kind, found)
    elif pa.types.is_struct(found):
        field = _in_struct(source, found, field)
        fits = _can_be_text(found.field(field.key).type)
    else:
        fits = _is_map_of_texts(found)
    if fits:
        return field
    if field.is_optional:
        return None
    expected = "map<string,string> or a struct" if field.key else _EXPECTED[field.kind]
    raise InputError(f"Column {column} of {source} is {found}, and should be {expected}.")


def _without_column(source: str, field: Field) -> Field | None:
    """A folder's name, such as agent_type=user, may give the column's value."""
    wanted = field.column or field.name
    if field.kind in ("text", "boolean") and not field.key:
        for folder in reversed(source.split("/")[:-1]):
            if folder.startswith(f"{wanted}="):
                return replace(field, constant=unquote(folder.partition("=")[2]))
    if field.is_optional:
        return None
    error_type = NoPageKeyError if wanted == "page_title" else InputError
    raise error_type(f"{source} has no column {wanted}.")


def _in_struct(source: str, struct: pa.StructType, field: Field) -> Field:
    key = _spelling(source, [child.name for child in struct], field.key)
    if key is None:
        raise InputError(f"Column {field.column} of {source} has no field {field.key}.")
    return replace(field, key=key, is_struct=True)


def _can_be_text(found: pa.DataType) -> bool:
    return bool(_fits("text", found) or pa.types.is_integer(found) or pa.types.is_boolean(found))


def _is_map_of_texts(found: pa.DataType) -> bool:
    if pa.types.is_map(found):
        return _is_text(found.key_type) and _is_text(found.item_type)
    # A map without its annotation is a list of pairs.
    is_list = pa.types.is_list(found) or pa.types.is_large_list(found)
    if not (is_list and pa.types.is_struct(found.value_type)):
        return False
    parts = [(part.name.lower(), _is_text(part.type)) for part in found.value_type]
    return parts == [("key", True), ("value", True)]


def _spelling(source: str, names: Sequence[str], wanted: str) -> str | None:
    alike = [name for name in names if name == wanted] or [n for n in names if n.lower() == wanted]
    if len(alike) > 1:
        raise InputError(f"{source} has more than one column called {wanted}.")
    return alike[0] if alike else None


def _fits(kind: Kind, found: pa.DataType) -> bool:
    found = found.value_type if pa.types.is_dictionary(found) else found
    if pa.types.is_null(found):
        return kind != "boolean"
    return _is_text(found) or any(test(found) for test in _TYPES[kind])


def _is_text(found: pa.DataType) -> bool:
    """Hive and Impala may leave text as unannotated bytes."""
    found = found.value_type if pa.types.is_dictionary(found) else found
    return found in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
