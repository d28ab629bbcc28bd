"""The time that a log file covers. A few lines with a far-off time do not stretch it."""

from collections import Counter
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
from numpy.typing import NDArray

from dp_pageviews.policy.value import Value

MINUTE = 60_000  # Times are in milliseconds.
HOUR = 60 * MINUTE
DAY = 24 * HOUR
LONGEST_NIGHT = 20 * HOUR  # A quiet night is shorter, and a lost daily file is longer.
LONGEST_SILENCE = 7 * DAY
MOST_LINES_OF_A_QUIET_DAY = 100
_MOST_STRAYS = 5
_STEADY_HOURS = 4


def start_of(day: date) -> int:
    return int(datetime.combine(day, time(), UTC).timestamp()) * 1000


def day_numbered(number: int) -> date:
    return date(1970, 1, 1) + timedelta(days=number)


class Span(Value):
    first: int
    last: int
    """The starts of the minutes of its first and its last line."""
    longest_silence: int = 0
    lines_by_day: dict[date, int]
    """The stray lines are here too, since a day that is loaded must have all of its lines."""


class LineTimes:
    def __init__(self) -> None:
        self._lines_by_minute: Counter[int] = Counter()

    def add(self, times: NDArray[np.int64]) -> None:
        minutes, lines = np.unique(times // MINUTE, return_counts=True)
        self._lines_by_minute.update(dict(zip(minutes.tolist(), lines.tolist(), strict=True)))

    def span(self) -> Span | None:
        if not self._lines_by_minute:
            return None
        minutes, lines = np.array(sorted(self._lines_by_minute.items())).T
        times = minutes * MINUTE
        days, starts = np.unique(times // DAY, return_index=True)
        by_day = zip(days.tolist(), np.add.reduceat(lines, starts).tolist(), strict=True)
        start = _strays_at_start(times, lines)
        end = len(times) - _strays_at_start(-times[start:][::-1], lines[start:][::-1])
        return Span(
            first=int(times[start]),
            last=int(times[end - 1]),
            longest_silence=int(np.diff(times[start:end]).max(initial=0)),
            lines_by_day={day_numbered(day): count for day, count in by_day},
        )


def _strays_at_start(times: NDArray[np.int64], lines: NDArray[np.int64]) -> int:
    """Returns how many of the first minutes lie before a silence that the rest makes unlikely."""
    strays = 0
    for position in range(1, min(len(times), _MOST_STRAYS + 1)):
        before = lines[:position].sum()
        if before > _MOST_STRAYS or before > lines[position:].sum():
            break
        silence = times[position] - times[position - 1]
        if silence > _longest_likely_silence(times[position:] - times[position], lines[position:]):
            strays = position
    return strays


def _longest_likely_silence(times: NDArray[np.int64], lines: NDArray[np.int64]) -> int:
    is_near = times < DAY
    is_steady = len(np.unique(times[is_near] // HOUR)) > _STEADY_HOURS
    is_busy = lines[is_near].sum() > MOST_LINES_OF_A_QUIET_DAY
    return LONGEST_NIGHT if is_steady and is_busy else LONGEST_SILENCE + DAY
