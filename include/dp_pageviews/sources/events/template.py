"""events.path: a place that may have the day in it, and stars."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from dp_pageviews.errors import UsageError
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location

_FIELD = re.compile(r"\{day(?::([^{}]*)|\.(year|month|day)(:02d?)?)?\}")
_CODE = re.compile(r"(%-?[Ymd]|\*)")
_PARTS_OF_A_DAY = {"Y": "year", "m": "month", "d": "day"}
_DIGITS = {"%Y": "{4}", "%m": "{2}", "%d": "{2}", "%-m": "{1,2}", "%-d": "{1,2}"}


@dataclass(frozen=True)
class Match:
    place: Location
    """A folder or a file."""
    base: Location
    """Folders such as `key=value` below this one give columns."""


class PathTemplate:
    def __init__(self, path: Location) -> None:
        self.root = path
        names = []
        while re.search(r"[{}*]", str(self.root)):
            names.append(self.root.name)
            self.root = self.root.parent
        # A day's format may hold slashes, so the names are parted only after it is written out.
        text = _FIELD.sub(_codes_of, "/".join(reversed(names)))
        self._names = text.split("/") if text else []
        codes = set(_CODE.findall(text)) - {"*"}
        self.has_day = bool(codes)
        is_whole_day = {code[-1] for code in codes} == _PARTS_OF_A_DAY.keys()
        if re.search(r"[{}]|%-?[A-Za-z]", _CODE.sub("", text)) or (codes and not is_whole_day):
            raise UsageError(
                "events.path may hold {day}, or a format with %Y, %m and %d, such as "
                "{day:%Y%m%d}. For a part that varies, such as the hour, write a star."
            )

    def text_for(self, day: date) -> str:
        """Names the day's place in messages."""
        return str(self.root / _filled("/".join(self._names), day))

    def matches(self, day: date) -> list[Match]:
        """Returns the places that may hold the day. Without a star, the place need not exist."""
        found = [Match(self.root, self.root)]
        has_star = False
        for name in (_filled(each, day) for each in self._names):
            has_star = has_star or "*" in name
            below = []
            for match in found:
                names = _names_like(match.place, name) if has_star else [name]
                for place in (match.place / each for each in names):
                    below.append(Match(place, match.base if has_star else place))
            found = below
        return found

    def days(self) -> set[date]:
        """Returns the days that have a folder or a file."""
        days = set()
        for parts in self._walk(self.root, self._names, {}):
            with suppress(ValueError):  # It only looks like a day.
                days.add(date(**parts))
        return days

    def _walk(
        self, folder: Location, names: list[str], parts: dict[str, int]
    ) -> Iterator[dict[str, int]]:
        if len(parts) == len(_PARTS_OF_A_DAY):
            yield parts
            return
        pattern = _pattern_of(names[0])
        codes = [code for code in _CODE.findall(names[0]) if code != "*"]
        for name in _names_like(folder, names[0]):
            numbers = map(int, next(pattern.finditer(name)).groups())
            found = {_PARTS_OF_A_DAY[code[-1]]: n for code, n in zip(codes, numbers, strict=True)}
            yield from self._walk(folder / name, names[1:], parts | found)


def _codes_of(field: re.Match[str]) -> str:
    written, part, is_padded = field.groups()
    if part == "year":
        return "%Y"
    if part:
        return f"%{'' if is_padded else '-'}{part[0]}"
    return written or "%Y-%m-%d"


def _filled(name: str, day: date) -> str:
    def value_of(found: re.Match[str]) -> str:
        code = found[0]
        if code == "*":
            return code
        number = getattr(day, _PARTS_OF_A_DAY[code[-1]])
        return f"{number}" if "-" in code else f"{number:02}"

    return _CODE.sub(value_of, name)


def _pattern_of(name: str) -> re.Pattern[str]:
    pattern = ""
    for part in _CODE.split(name):
        if part == "*":
            pattern += ".*"
        elif part in _DIGITS:
            pattern += f"([0-9]{_DIGITS[part]})"
        else:
            pattern += re.escape(part)
    return re.compile(rf"\A{pattern}\Z")


def _names_like(folder: Location, name: str) -> list[str]:
    """As in a shell, a star does not match a hidden name. A file has no names below it."""
    pattern = _pattern_of(name)
    names = [] if files.exists(folder) else filter(pattern.match, files.names(folder))
    return sorted(each for each in names if name[0] != "*" or each[0] not in "_.")
