"""Whether access logs cover a UTC day."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

from dp_pageviews.errors import MissingInputError, PipelineError
from dp_pageviews.policy.eras import days_between, today
from dp_pageviews.settings import SiteSettings
from dp_pageviews.sources.logs.gaps import (
    LATEST_START,
    Gap,
    Servers,
    by_server,
    gaps_in,
    spans_of_servers,
)
from dp_pageviews.sources.logs.log_files import LogFile
from dp_pageviews.sources.logs.spans import (
    DAY,
    HOUR,
    LONGEST_SILENCE,
    MOST_LINES_OF_A_QUIET_DAY,
    day_numbered,
    start_of,
)
from dp_pageviews.storage import files

_WAIT_FOR_BUFFERS = HOUR // 4  # A server logs a slow or buffered request late.
_WAIT_FOR_COMPRESSION = HOUR // 4


class Coverage:
    def __init__(
        self, site: SiteSettings, logs: Sequence[LogFile], known: Servers | None = None
    ) -> None:
        """`known` are the servers that earlier runs have seen."""
        self.logs = logs
        self._site = site
        self._gaps = gaps_in(site, logs, known or {})
        self._servers = spans_of_servers(logs, known or {})
        spans = [log.span for log in logs if log.span]
        self.first = min((span.first for span in spans), default=0)
        self.last = max((span.last for span in spans), default=0)
        self.lines_by_day: Counter[date] = Counter()
        for span in spans:
            self.lines_by_day.update(span.lines_by_day)
        self.days_reached = self._days_with_lines_or_silence()

    def days_within(self) -> list[date]:
        """Returns the days that lie wholly between the first line and the last."""
        first = day_numbered(-((LATEST_START - self.first) // DAY))
        return list(days_between(first, day_numbered(self.last // DAY - 1))) if self.last else []

    def missing(self, day: date) -> str | None:
        """Returns what the logs lack, in words."""
        start = start_of(day)
        has_ended = day < today()
        if has_ended and day in self._site.complete_days and day in self.lines_by_day:
            return None
        if not has_ended or self.last < start + DAY:
            return f"a log line from after the end of {day} in UTC"
        if self.first > start + LATEST_START:
            return f"the log of the start of {day} in UTC"
        for gap in self._gaps:
            if gap.start < start + DAY and gap.end > start + (
                0 if gap.is_certain else LATEST_START
            ):
                return _in_words(gap, day)
        if day not in self.days_reached:
            return (
                f"a line of {day}, or for site.has_silent_days if the server really had no request"
            )
        return None

    def awaited(self, day: date) -> str | None:
        """This is like `missing`, but a day that has just ended waits for late lines."""
        if 1000 * datetime.now(UTC).timestamp() - start_of(day) - DAY < _WAIT_FOR_BUFFERS:
            return f"a quarter of an hour after the end of {day} in UTC"
        return self.missing(day)

    def error_for(self, day: date) -> PipelineError | None:
        """Returns why the day cannot be loaded now."""
        if (faulty := self.faulty_file(day)) and faulty.fault:
            if is_being_written(faulty):
                return PipelineError(f"{faulty.fault} It may still be being written. Try again.")
            return faulty.fault
        if missing := self.awaited(day):
            return MissingInputError(f"The input is not complete. It waits for {missing}.")
        return None

    def servers_that_start_late(self, day: date) -> list[str]:
        """Returns those that start during the day or the next. Each is new, or has lost a file."""
        start = start_of(day)
        servers = self._servers.items()
        return [
            name for name, (first, _) in servers if start + LATEST_START < first < start + 2 * DAY
        ]

    def faulty_file(self, day: date) -> LogFile | None:
        """Returns one that cannot be read in full, and that may have lines of the day."""
        if not any(log.fault for log in self.logs):
            return None
        for series in by_server(self.logs).values():
            for log in series:
                if log.fault and _may_have_day(log, series, day):
                    return log
        return None

    def _days_with_lines_or_silence(self) -> list[date]:
        """Only a quiet server's short silences count. Any other may be a loss."""
        lines = self.lines_by_day
        days = set(lines)
        for before, after in pairwise(sorted(lines)):
            silent_days = (after - before).days - 1
            is_quiet = max(lines[before], lines[after]) <= MOST_LINES_OF_A_QUIET_DAY
            if silent_days * DAY <= LONGEST_SILENCE and (is_quiet or self._site.has_silent_days):
                days.update(before + timedelta(days=n + 1) for n in range(silent_days))
        return sorted(days)


def _in_words(gap: Gap, day: date) -> str:
    def clock(time: int) -> str:
        minutes = min(max(0, time - start_of(day)), DAY) // 60_000
        return f"{minutes // 60:02}:{minutes % 60:02}"

    lines = f"lines of {day} from {clock(gap.start)} to {clock(gap.end)} UTC"
    return f"{gap.what}, which may have {lines}. {gap.cure}"


def _may_have_day(log: LogFile, series: Sequence[LogFile], day: date) -> bool:
    start = start_of(day)
    others = sorted(
        (each.span.first, each.span.last) for each in series if each.span and not each.fault
    )
    if log.span is None:
        return not _leave_no_room(others, day)
    if log.span.first > start + DAY + HOUR:
        return False
    if not log.is_cut_short:
        return log.span.last >= start
    return not any(log.span.last <= first <= start for first, _ in others)


def _leave_no_room(spans: Sequence[tuple[int, int]], day: date) -> bool:
    """Whether the day has no hour between two of these files, where another could belong."""
    reached = start_of(day)
    for first, last in spans:
        if first - reached > HOUR:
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
