"""Settings that are given on the command line, as KEY=VALUE."""

import tomllib
from collections.abc import MutableMapping
from typing import Any

import tomlkit

from dp_pageviews.errors import UsageError


def assign(document: MutableMapping[str, Any], assignment: str) -> None:
    """The key is written as in TOML. So is the value, except that text needs no quotation marks."""
    key, equals_sign, text = assignment.partition("=")
    if not (equals_sign and _names_in(key)):
        raise UsageError("--set takes KEY=VALUE, such as site.time_zone=Europe/Berlin.")
    put(document, key, _value_of(text))


def put(
    document: MutableMapping[str, Any], key: str, value: object, *, replace: bool = True
) -> None:
    names = _names_in(key)
    table = document
    for name in names[:-1]:
        if name not in table:
            table[name] = tomlkit.table()
        table = table[name]
        if not isinstance(table, MutableMapping):
            raise UsageError(f"--set {key}: {name} holds a value, and no other settings.")
    if replace or names[-1] not in table:
        table[names[-1]] = value


def _names_in(key: str) -> list[str]:
    """Returns the parts of a dotted key, or nothing if the text is no key."""
    try:
        table: Any = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError:
        return []
    names = []
    while isinstance(table, dict) and table:
        name, table = table.popitem()
        names.append(name)
    return names


def _value_of(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
