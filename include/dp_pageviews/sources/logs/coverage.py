"""Whether access logs cover a UTC day, by the first and the last time in each file."""

from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

from dp_pageviews.errors import InputError
from dp_pageviews.policy.eras import today
from dp_pageviews.settings import SiteSettings
from dp_pageviews.sources.logs.log_files import DAY, LogFile, start_of
from dp_pageviews.sources.logs.rotation import find_logs, name_of
from dp_pageviews.storage import files

_HOUR = DAY // 24
_LATEST_START = _HOUR  # A log that is rotated at midnight starts with the day's first request.
_LONGEST_GAP = 20 * _HOUR  # Between two files. A quiet night is shorter, a lost daily file longer.
_LONGEST_SILENCE = 7  # Days.
_MOST_LINES_OF_A_QUIET_DAY = 100
_WAIT_FOR_SERVERS = 6 * _HOUR
_WAIT_FOR_BUFFERS = _HOUR // 4  # A server logs a slow or buffered request late.
_WAIT_FOR_COMPRESSION = _HOUR // 4


def missing_lines(site: SiteSettings, logs: Sequence[LogFile], day: date) -> str | None:
    """What the logs lack, in words."""
    start, end = start_of(day), start_of(day) + DAY
    spans = sorted((log.first, log.last) for log in logs if log.first and log.last)
    if day >= today() or not any(last >= end for _, last in spans):
        return f"a log line from after the end of {day} in UTC"
    if spans[0][0] > start + _LATEST_START:
        return f"the log of the start of {day} in UTC"
    reached = spans[0][1]
    for first, last in spans:
        if _is_gap_in_day(reached, first, day):
            return f"a rotated file with lines of {day}"
        reached = max(reached, last)
    for name, series in _by_series(logs).items():
        if missing := _missing_number(name, series, day) or _missing_date(name, series, day):
            return missing
    if day not in days_reached(site, logs):
        return f"a line of {day}, or for site.has_silent_days if the server really had no request"
    return None


def days_reached(site: SiteSettings, logs: Sequence[LogFile]) -> list[date]:
    """Returns the days with a line, and those in a quiet server's short silences.

    Any other silence may be a loss.
    """
    lines: Counter[date] = Counter()
    for log in logs:
        lines.update(log.lines_by_day)
    days = set(lines)
    for before, after in pairwise(sorted(lines)):
        silent_days = (after - before).days - 1
        is_quiet = max(lines[before], lines[after]) <= _MOST_LINES_OF_A_QUIET_DAY
        if silent_days <= _LONGEST_SILENCE and (is_quiet or site.has_silent_days):
            days.update(before + timedelta(days=n + 1) for n in range(silent_days))
    return sorted(days)


def _is_gap_in_day(before: int, after: int, day: date) -> bool:
    start = start_of(day)
    return after - before > _LONGEST_GAP and after > start + _LATEST_START and before < start + DAY


def _by_series(logs: Sequence[LogFile]) -> dict[str, list[LogFile]]:
    series = defaultdict(list)
    for log in logs:
        series[name_of(log.location).series].append(log)
    return series


def _missing_number(name: str, series: Sequence[LogFile], day: date) -> str | None:
    """Such as access.log.2, between access.log.3 and access.log.1."""
    start, end = start_of(day), start_of(day) + DAY
    numbered = {n: log for log in series if (n := name_of(log.location).number) is not None}
    for number, next_number in pairwise(sorted(numbered)):
        newer = numbered[number]
        older = numbered[next_number]
        is_in_day = (older.last or end) < end and (newer.first or start) > start
        if next_number > number + 1 and is_in_day:
            return f"the rotated file number {number + 1} of {name}"
    return None


def _missing_date(name: str, series: Sequence[LogFile], day: date) -> str | None:
    """Such as access.log-20240602. Other servers' lines do not make up for it."""
    named_days = {name_of(log.location).day for log in series}
    with_lines = [(log.first, log.last, log) for log in series if log.first and log.last]
    with_lines.sort(key=lambda each: each[:2])
    for (_, before, older), (after, last, newer) in pairwise(with_lines):
        older_day = name_of(older.location).day
        newer_day = name_of(newer.location).day
        if older_day is None or not _is_gap_in_day(before, after, day):
            continue
        # A quiet server has such gaps too, but then the dates of its files leave no room.
        if newer_day:
            has_room = (newer_day - older_day).days > max(1, round((last - after) / DAY))
        else:
            has_room = after >= start_of(older_day) + DAY
        next_day = date.fromordinal(older_day.toordinal() + 1)
        if has_room and next_day not in named_days:
            return f"the rotated file of {name} that follows {older.location.name}"
    return None


def servers_behind(logs: Sequence[LogFile], day: date) -> list[str]:
    """The logs, each with its rotated files, that stop during the day."""
    reached = {name: max(log.last or 0 for log in each) for name, each in _by_series(logs).items()}
    return [name for name, last in reached.items() if start_of(day) <= last < start_of(day) + DAY]


def servers_that_start_late(logs: Sequence[LogFile], day: date) -> list[str]:
    """Returns the servers whose logs start during the day or the next.

    Each is new, or has lost a file.
    """
    late = []
    for name, series in _by_series(logs).items():
        first = min((log.first for log in series if log.first), default=0)
        if start_of(day) + _LATEST_START < first < start_of(day) + 2 * DAY:
            late.append(name)
    return late


def faulty_file(logs: Sequence[LogFile], day: date) -> LogFile | None:
    """One that cannot be read in full, and that may have lines of the day."""
    for series in _by_series(logs).values():
        for log in series:
            if log.fault and _may_have_day(log, series, day):
                return log
    return None


def _may_have_day(log: LogFile, series: Sequence[LogFile], day: date) -> bool:
    start, end = start_of(day), start_of(day) + DAY
    others = [each for each in series if not each.fault]
    if log.first is None or log.last is None:
        return not _leave_no_room(others, day)
    if log.first > end + _HOUR:
        return False
    if not log.is_cut_short:
        return log.last >= start
    return not any(other.first and log.last <= other.first <= start for other in others)


def _leave_no_room(series: Sequence[LogFile], day: date) -> bool:
    """Whether the day has no hour between two of these files, where another could belong."""
    reached = start_of(day)
    for first, last in sorted((log.first, log.last) for log in series if log.first and log.last):
        if first - reached > _HOUR:
            break
        reached = max(reached, last)
    return reached >= start_of(day) + DAY


def is_being_written(log: LogFile) -> bool:
    """Whether logrotate is still compressing the file, or has just renamed it."""
    info = files.info(log.location)
    if info is None:
        return True
    age = 1000 * (datetime.now(UTC).timestamp() - info.modified)
    return log.is_damaged and age < _WAIT_FOR_COMPRESSION


def awaited_lines(site: SiteSettings, logs: Sequence[LogFile], day: date) -> str | None:
    """This is like `missing_lines`, but it also waits some hours for one server's late log."""
    since_end = 1000 * datetime.now(UTC).timestamp() - start_of(day) - DAY
    if since_end < _WAIT_FOR_BUFFERS:
        return f"a quarter of an hour after the end of {day} in UTC"
    behind = servers_behind(logs, day) if since_end < _WAIT_FOR_SERVERS else []
    if missing := missing_lines(site, logs, day):
        return missing
    return f"the rest of {day} in {behind[0]}" if behind else None


def awaited_in_site_logs(site: SiteSettings, day: date) -> str | None:
    logs = [LogFile(file.location) for file in find_logs(site, day)]
    for log in logs:
        deque(log.read(site, until=start_of(day) + DAY), maxlen=0)
    if faulty := faulty_file(logs, day):
        if is_being_written(faulty):
            return f"the rest of {faulty.location}, which is being written"
        raise faulty.fault or InputError
    return awaited_lines(site, logs, day)
