"""The times for which a site's logs may lack lines.

There are three kinds: the time outside all files, a lost file of one server, and the time after
one server has stopped.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from fnmatch import fnmatchcase
from itertools import pairwise
from statistics import median

from dp_pageviews.settings import SiteSettings
from dp_pageviews.sources.logs.log_files import LogFile
from dp_pageviews.sources.logs.rotation import name_of
from dp_pageviews.sources.logs.spans import DAY, HOUR, LONGEST_NIGHT, MINUTE, Span, start_of

LATEST_START = HOUR  # A log that is rotated at midnight starts with the day's first request.
NEVER = 2**62
_SHORTEST_LOSS = 10 * MINUTE
_NEAR = 2 * HOUR
_FACTOR_IF_BUSY = 5
_FACTOR_IF_QUIET = 30  # Such a server may have no request all night.
_RESTORE = "Restore that file. If the day lacks nothing, add it to site.complete_days"
_RETIRE = "If that server is retired, add its log to site.retired_logs"

Servers = Mapping[str, tuple[int, int]]
"""The time of each server's first and last line."""


@dataclass(frozen=True)
class Gap:
    start: int
    end: int
    what: str
    cure: str = _RESTORE
    is_certain: bool = False
    """If not, a day's first hour may just have been quiet."""


@dataclass(frozen=True)
class _File:
    log: LogFile
    span: Span


def by_server(logs: Sequence[LogFile]) -> dict[str, list[LogFile]]:
    servers = defaultdict(list)
    for log in logs:
        servers[name_of(log.location).series].append(log)
    return servers


def spans_of_servers(logs: Sequence[LogFile], known: Servers) -> dict[str, tuple[int, int]]:
    """`known` are those of earlier runs, whose files may be gone."""
    spans = dict(known)
    for log in logs:
        if log.span:
            name = name_of(log.location).series
            first, last = spans.get(name, (NEVER, 0))
            spans[name] = (min(first, log.span.first), max(last, log.span.last))
    return spans


def gaps_in(site: SiteSettings, logs: Sequence[LogFile], known: Servers) -> list[Gap]:
    """Returns the gaps between the first line and the last, with the most exact first."""
    gaps: list[Gap] = []
    for name, series in by_server(logs).items():
        gaps += _skipped_numbers(name, series)
        gaps += _skipped_dates(name, series)
        if not site.has_silent_days:
            gaps += _unlikely_silences(name, _in_order(series))
    gaps += _long_gaps(_in_order(logs))
    gaps += _of_single_servers(site, logs, known)
    return gaps


def _in_order(logs: Sequence[LogFile]) -> list[_File]:
    found = [_File(log, log.span) for log in logs if log.span]
    return sorted(found, key=lambda file: (file.span.first, file.span.last))


def _long_gaps(files: Sequence[_File]) -> Iterator[Gap]:
    reached = files[0] if files else None
    for file in files:
        if reached and file.span.first - reached.span.last > LONGEST_NIGHT:
            what = f"a rotated file that follows {reached.log.location.name}"
            yield Gap(reached.span.last, file.span.first, what)
        if reached is None or file.span.last > reached.span.last:
            reached = file


def _skipped_numbers(name: str, series: Sequence[LogFile]) -> Iterator[Gap]:
    """Such as access.log.2, between access.log.3 and access.log.1."""
    numbered = {n: log for log in series if (n := name_of(log.location).number) is not None}
    for number, next_number in pairwise(sorted(numbered)):
        newer = numbered[number].span
        older = numbered[next_number].span
        if next_number > number + 1 and newer and older:
            what = f"the rotated file number {number + 1} of {name}"
            yield Gap(older.last, newer.first, what, is_certain=True)


def _skipped_dates(name: str, series: Sequence[LogFile]) -> Iterator[Gap]:
    """Such as access.log-20240602. Other servers' lines do not make up for it."""
    named_days = {name_of(log.location).day for log in series}
    for older, newer in pairwise(_in_order(series)):
        older_day = name_of(older.log.location).day
        newer_day = name_of(newer.log.location).day
        if older_day is None or newer.span.first - older.span.last <= LONGEST_NIGHT:
            continue
        # A quiet server has such gaps too, but then the dates of its files leave no room.
        if newer_day:
            period = max(1, round((newer.span.last - newer.span.first) / DAY))
            has_room = (newer_day - older_day).days > period
        else:
            has_room = newer.span.first >= start_of(older_day) + DAY
        if has_room and older_day + timedelta(days=1) not in named_days:
            what = f"the rotated file of {name} that follows {older.log.location.name}"
            yield Gap(older.span.last, newer.span.first, what)


def _unlikely_silences(name: str, files: Sequence[_File]) -> Iterator[Gap]:
    """A gap in which a usual file would fit, and which is far longer than the silences near it."""
    if len(files) < 2:
        return
    period = median(file.span.last - file.span.first for file in files)
    shortest = max(_SHORTEST_LOSS, period / 2)
    for position, (older, newer) in enumerate(pairwise(files), start=1):
        gap = newer.span.first - older.span.last
        numbers = (name_of(older.log.location).number, name_of(newer.log.location).number)
        if gap < shortest or None not in numbers:
            continue
        before = _longest_silence(files, range(position - 1, -1, -1), shortest)
        after = _longest_silence(files, range(position, len(files)), shortest)
        silence = max(before, after)
        factor = _FACTOR_IF_BUSY if silence <= _SHORTEST_LOSS else _FACTOR_IF_QUIET
        if silence and gap > factor * silence:
            what = f"the rotated file of {name} that follows {older.log.location.name}"
            yield Gap(older.span.last, newer.span.first, what, is_certain=True)


def _longest_silence(files: Sequence[_File], positions: range, shortest_gap: float) -> int:
    """Returns the longest from one gap up to the next, or 0 if that is too short a time to tell."""
    first = files[positions[0]].span.first
    last = first
    longest = MINUTE
    for position in positions:
        span = files[position].span
        between = max(span.first - last, first - span.last)
        if last - first >= _NEAR or between >= shortest_gap:
            break
        longest = max(longest, between, span.longest_silence)
        first = min(first, span.first)
        last = max(last, span.last)
    return longest if last - first >= HOUR // 2 else 0


def _of_single_servers(
    site: SiteSettings, logs: Sequence[LogFile], known: Servers
) -> Iterator[Gap]:
    """A log that another only takes over from is no server of its own."""
    present = spans_of_servers(logs, {})
    spans = spans_of_servers(logs, known)
    for name, (first, last) in spans.items():
        others = (span for other, span in spans.items() if other != name)
        is_parallel = any(min(last, end) - max(first, start) >= HOUR for start, end in others)
        if not is_parallel:
            continue
        if not _is_retired(site, name):
            yield Gap(last, NEVER, f"the rest of {name}", _RETIRE, is_certain=True)
        kept_from = present[name][0] if name in present else last
        if kept_from > first:
            yield Gap(first, kept_from, f"the older files of {name}")


def _is_retired(site: SiteSettings, server: str) -> bool:
    """A pattern may name the server as our messages do, or its log, or its folder."""
    names = (server, f"{server}.log", server.rpartition("/")[0])
    return any(fnmatchcase(name, str(pattern)) for name in names for pattern in site.retired_logs)
