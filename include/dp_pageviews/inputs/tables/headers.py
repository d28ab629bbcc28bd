"""Finding the wanted columns in a header, however it spells them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from dp_pageviews.errors import InputError
from dp_pageviews.storage.locations import Location

Spellings = Mapping[str, Sequence[str]]
Row = tuple[str, list[str]]


@dataclass(frozen=True)
class TableRows:
    columns: list[str]
    rows: Iterator[Row]
    """Each row's place ("line 7") and its trimmed fields, in the order of `columns`."""


def positions(path: Location, header: Sequence[str], spellings: Spellings) -> dict[str, int]:
    """Where each column is. Of several that could be it, the earliest spelling wins."""
    names = [_letters(name) for name in header]
    found = {}
    for column, options in spellings.items():
        if name := next((option for option in map(_letters, options) if option in names), None):
            if names.count(name) > 1:
                raise InputError(f"{path} has more than one column called {options[0]}.")
            found[column] = names.index(name)
    return found


def _letters(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.casefold().replace("&", "and"))


def missing_columns(
    path: Location, found: Mapping[str, int], spellings: Spellings, required: Sequence[str]
) -> InputError:
    missing = ", ".join(spellings[column][0] for column in required if column not in found)
    return InputError(f"{path} has no header with the columns: {missing}.")
