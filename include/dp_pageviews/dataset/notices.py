"""The download area's record of withdrawals. It names no page, no reason and no person."""

import re
from collections.abc import Iterable
from datetime import date, datetime
from typing import Annotated, Literal, TypeVar

from dp_pageviews.policy.value import OMITTED_IF_EMPTY
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import Stored

FOLDER = "withdrawals"
_NAME = re.compile(r"[0-9a-f]{32}\.json")

S = TypeVar("S", bound=Stored)


class Notice(Stored):
    format_version: int = 2
    id: str
    """Random, so that it says nothing about what was withdrawn."""
    at: datetime
    kind: Literal["day", "rows", "country", "undo"]
    day: Annotated[date | None, OMITTED_IF_EMPTY] = None
    last_draw: Annotated[int | None, OMITTED_IF_EMPTY] = None
    """The day's draws up to this number are withdrawn."""
    undoes: Annotated[tuple[str, ...], OMITTED_IF_EMPTY] = ()
    # Version 1 ends here.
    country: Annotated[str | None, OMITTED_IF_EMPTY] = None

    def covers(self, day: date, draw: int) -> bool:
        return day == self.day and draw <= (self.last_draw or 0)


def notice_file(settings: Settings, notice_id: str) -> Location:
    return settings.public_root / f"{FOLDER}/{notice_id}.json"


def public_notices(settings: Settings) -> list[Notice]:
    return load_all(Notice, settings.public_root / FOLDER)


def load_all(kind: type[S], folder: Location) -> list[S]:
    """A file that cannot be read is an error, since it may be all that keeps something down."""
    loaded = (kind.load(folder / name) for name in files.names(folder) if _NAME.fullmatch(name))
    return [each for each in loaded if each]


def in_force(notices: Iterable[Notice]) -> list[Notice]:
    """The withdrawals that have not been undone, oldest first."""
    notices = sorted(notices, key=lambda notice: notice.at)
    undone = {undone_id for notice in notices for undone_id in notice.undoes}
    return [notice for notice in notices if notice.kind != "undo" and notice.id not in undone]
