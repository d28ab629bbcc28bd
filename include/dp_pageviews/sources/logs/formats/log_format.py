"""What every format of access log offers."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import ClassVar

import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.settings import SiteSettings
from dp_pageviews.sources.logs.formats.times import with_times

PREFETCH_HEADERS = ("Sec-Purpose", "Purpose", "X-Moz", "X-Purpose", "Next-Router-Prefetch")
FORWARDING_HEADERS = ("Cf-Connecting-Ip", "True-Client-Ip", "X-Forwarded-For", "X-Real-Ip")
NO_AGENT = "Without the user agent, neither bots nor visitors can be told apart. Log it."
_ESCAPE = re.compile(rb"\\(?:(?:x|u00)([0-9A-Fa-f]{2})|[bfnrtv])")


class LogFormat(ABC):
    """A row has `time`, `address`, `method`, `target`, `status` and `agent`.

    It may also have `host`, `referrer`, `country`, `flag`, `forwarded` (an address that a proxy
    passed on), `is_iis`, and columns that start with `purpose` (the headers of a prefetch).
    """

    name: str
    is_in_utc: ClassVar[bool] = False
    """Whether a time without a zone is known to be in UTC."""

    def __init__(self, site: SiteSettings) -> None:
        self.site = site

    def sections(self, blocks: Iterable[bytes]) -> Iterator[tuple["LogFormat", bytes]]:
        """Whole lines, each with the format that reads them. The format may change in a file."""
        for block in blocks:
            yield self, block

    def parse(self, text: bytes) -> tuple[pa.Table, int]:
        """A row for each line that can be read, and the number of the other lines.

        A row has its `time` in milliseconds, `has_zone` as a boolean, and the rest as bytes.
        """
        lines = self.lines_of(text)
        columns = _with_request_split(self.fields_of(lines))
        rows = with_times(columns, "UTC" if self.is_in_utc else self.site.time_zone)
        return rows, len(lines) - len(rows)

    def explain(self, line: bytes) -> str:
        """Why this line cannot be read."""
        if line.strip() == b"[" or line.startswith(b"[{"):
            return "It starts a JSON array. Give one JSON object on each line."
        lines = self.lines_of(line)
        if len(self.fields_of(lines)):
            return self.fault_in_time(line)
        return self.fault_in(lines[0].as_py())

    def lines_of(self, text: bytes) -> pa.Array:
        lines = pc.split_pattern(pa.array([text], pa.binary()), "\n").flatten()
        return lines.filter(pc.greater(pc.binary_length(lines), 0))

    @abstractmethod
    def fields_of(self, lines: pa.Array) -> pa.Table:
        """Returns the fields of the lines that fit.

        It may have `request` in place of `method` and `target`.
        """

    @abstractmethod
    def fault_in(self, line: bytes) -> str:
        """Returns what is wrong with a line that does not fit."""

    def fault_in_time(self, line: bytes) -> str:
        return "Its time is in no known form, or is not between the year 2000 and now."


def _with_request_split(columns: pa.Table) -> pa.Table:
    if "request" not in columns.column_names:
        return columns
    # Any bytes can be sent as a request, so one that makes no sense is still a readable line.
    words = pc.split_pattern(pc.binary_join_element_wise(columns["request"], b" ", b""), " ")
    method, target = (pc.list_element(words, n) for n in (0, 1))
    return (
        columns.drop_columns("request")
        .append_column("method", method)
        .append_column("target", target)
    )


def request_header_named(setting: str) -> str | None:
    """As in nginx, `$http_x_include` names the request's header X-Include."""
    if setting.lower().startswith("$http_"):
        return setting[len("$http_") :].replace("_", "-")
    return None


def unescaped(field: bytes) -> bytes:
    """The bytes that the client sent, whichever server logged them."""

    def character(found: re.Match[bytes]) -> bytes:
        return (
            bytes.fromhex(found[1].decode())
            if found[1]
            else found[0].decode("unicode_escape").encode()
        )

    return _ESCAPE.sub(character, field)
