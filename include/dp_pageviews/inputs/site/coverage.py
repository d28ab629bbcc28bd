"""Whether access logs cover a UTC day, by the first and the last time in each file."""

import re
from collections import defaultdict, deque
from collections.abc import Sequence
from datetime import UTC, date, datetime
from itertools import pairwise

from dp_pageviews.inputs.site.log_files import DAY, LogFile, find_logs, start_of
from dp_pageviews.policy.eras import today
from dp_pageviews.settings import SiteSettings

_HOUR = DAY // 24
_LATEST_START = _HOUR  # A log that is rotated at midnight starts with the day's first request.
_LONGEST_GAP = 20 * _HOUR  # Between two files. A quiet night is shorter, a lost daily file longer.
_WAIT_FOR_SERVERS = 6 * _HOUR
_WAIT_FOR_BUFFERS = _HOUR // 4  # A server logs a slow or buffered request late.
_NUMBER = re.compile(r"\.(\d{1,3})(\.[a-z]\w+)?$")
_ROTATION = re.compile(r"(\.log)?([-._]\d[-\d_T:.]*?)?(\.log)?(\.(gz|bz2|xz|zst))?$")


def missing_lines(logs: Sequence[LogFile], day: date) -> str | None:
    """What the logs lack, in words."""
    start, end = start_of(day), start_of(day) + DAY
    spans = sorted((log.first, log.last) for log in logs if log.first and log.last)
    if day >= today() or not any(last >= end for _, last in spans):
        return f"a log line from after the end of {day} in UTC"
    if spans[0][0] > start + _LATEST_START:
        return f"the log of the start of {day} in UTC"
    reached = spans[0][1]
    for first, last in spans:
        if first - reached > _LONGEST_GAP and first > start + _LATEST_START and reached < end:
            return f"a rotated file with lines of {day}"
        reached = max(reached, last)
    return _missing_rotation(logs, start, end)


def _missing_rotation(logs: Sequence[LogFile], start: int, end: int) -> str | None:
    """Such as access.log.2, between access.log.3 and access.log.1."""
    numbered = {}
    for log in logs:
        found = _NUMBER.search(str(log.location))
        numbered[_ROTATION.sub("", str(log.location), 1), int(found[1]) if found else 0] = log
    for (name, number), (other_name, other_number) in pairwise(sorted(numbered)):
        newer, older = numbered[name, number], numbered[other_name, other_number]
        is_in_day = (older.last or end) < end and (newer.first or start) > start
        if name == other_name and other_number > number + 1 and is_in_day:
            return f"the rotated file number {number + 1} of {name}"
    return None


def servers_behind(logs: Sequence[LogFile], day: date) -> list[str]:
    """The logs, each with its rotated files, that stop during the day."""
    reached: dict[str, int] = defaultdict(int)
    for log in logs:
        name = _ROTATION.sub("", str(log.location), 1)
        reached[name] = max(reached[name], log.last or 0)
    return [name for name, last in reached.items() if start_of(day) <= last < start_of(day) + DAY]


def awaited_lines(logs: Sequence[LogFile], day: date) -> str | None:
    """As `missing_lines`, but one server's late log is waited for too, for some hours."""
    since_end = 1000 * datetime.now(UTC).timestamp() - start_of(day) - DAY
    if since_end < _WAIT_FOR_BUFFERS:
        return f"a quarter of an hour after the end of {day} in UTC"
    behind = servers_behind(logs, day) if since_end < _WAIT_FOR_SERVERS else []
    return missing_lines(logs, day) or (f"the rest of {day} in {behind[0]}" if behind else None)


def awaited_in_site_logs(site: SiteSettings, day: date) -> str | None:
    logs = [LogFile(file.location) for file in find_logs(site, day)]
    for log in logs:
        deque(log.read(site, until=start_of(day) + DAY), maxlen=0)
    return awaited_lines(logs, day)
