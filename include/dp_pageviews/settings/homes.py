"""The homes of one installation, as its variables name them. Nothing here reads a store."""

import os
import re
from dataclasses import dataclass
from typing import Self

from dp_pageviews.errors import UsageError
from dp_pageviews.policy.eras import ERAS, Era
from dp_pageviews.settings.loading import HOME_VARIABLE
from dp_pageviews.storage.locations import Location, resolve, without_password

HOMES_VARIABLE = "DP_PAGEVIEWS_HOMES"
DEFAULT_NAME = "default"
_NAMED = re.compile(r"([A-Za-z][A-Za-z0-9_-]{0,49})\s*=\s*(\S.*)")


@dataclass(frozen=True)
class Home:
    name: str = ""
    """It is empty for DP_PAGEVIEWS_HOME, and for a home that is known only by its place."""
    place: str = ""
    """A folder or a URL. If it is empty, DP_PAGEVIEWS_HOME gives it when a task runs."""

    @classmethod
    def of(cls, text: object) -> Self:
        """Reads NAME=PLACE, a name in DP_PAGEVIEWS_HOMES, a place, or None."""
        written = str(text or "").strip()
        if written != without_password(written):
            raise UsageError("Take the password out of the home's URL, and name a connection.")
        if named := _NAMED.fullmatch(written):
            return cls(named[1], named[2])
        for home in named_homes() if written else ():
            if written in (home.name, home.place):
                return cls(home.name, home.place)
        return cls(place=written)

    def __str__(self) -> str:
        return f"{self.name}={self.place}" if self.name else self.place

    @property
    def title(self) -> str:
        return self.name or DEFAULT_NAME

    def dag_id(self, kind: str) -> str:
        """`kind` is an era's name, or one such as `watchdog`."""
        return "_".join(filter(None, ("dp_pageviews", self.name, kind)))

    def eras(self) -> list[Era]:
        """Returns the eras that get a DAG: those in DP_PAGEVIEWS_NAME_ERAS or DP_PAGEVIEWS_ERAS."""
        for variable in (self.dag_id("eras").upper().replace("-", "_"), "DP_PAGEVIEWS_ERAS"):
            if names := os.environ.get(variable, "").replace(",", " ").split():
                return [era_named(name) for name in names]
        return list(ERAS)

    def is_at(self, location: Location) -> bool:
        return str(resolve(self.place or os.environ.get(HOME_VARIABLE, ""), {})) == str(location)


def era_named(name: str) -> Era:
    for era in ERAS:
        if era.name == name:
            return era
    raise UsageError(f"{name!r} is no era. They are {', '.join(era.name for era in ERAS)}.")


def named_homes() -> list[Home]:
    homes: list[Home] = []
    entries = [entry.strip() for entry in os.environ.get(HOMES_VARIABLE, "").split(",")]
    for number, entry in enumerate(filter(None, entries), start=1):
        if not _NAMED.fullmatch(entry):
            raise UsageError(
                f"Entry {number} of {HOMES_VARIABLE} is not NAME=PLACE, such as news=/data/news. "
                "A name starts with a letter, and has only letters, digits, _ and -."
            )
        home = Home.of(entry)
        if home.name in (DEFAULT_NAME, *(other.name for other in homes)):
            raise UsageError(f"{HOMES_VARIABLE}: the name {home.name} is taken.")
        homes.append(home)
    return homes


def all_homes() -> list[Home]:
    """Returns DP_PAGEVIEWS_HOME first. It is left out if only DP_PAGEVIEWS_HOMES is set."""
    named = named_homes()
    if named and not os.environ.get(HOME_VARIABLE):
        return named
    return [Home(), *named]
