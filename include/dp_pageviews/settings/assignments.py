"""Settings that are given on the command line, as KEY=VALUE."""

import tomllib
from collections.abc import MutableMapping
from typing import Any

import tomlkit

from dp_pageviews.errors import UsageError


def assign(document: MutableMapping[str, Any], assignment: str) -> None:
    """The key is written as in TOML. So is the value, except that text needs no quotation marks."""
    key, equals_sign, text = assignment.partition("=")
    names = _names_in(key)
    if not (equals_sign and names):
        raise UsageError("--set takes KEY=VALUE, such as site.time_zone=Europe/Berlin.")
    table = document
    for name in names[:-1]:
        if name not in table:
            table[name] = tomlkit.table()
        table = table[name]
        if not isinstance(table, MutableMapping):
            raise UsageError(f"--set {key}: {name} holds a value, and no other settings.")
    table[names[-1]] = _value_of(text)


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
