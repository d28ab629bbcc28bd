"""Keeping what is made from a listing right while others publish, with no lock.

A publisher lists, writes, and lists again. If anything has changed it starts over. So whoever
writes last has seen every file that was there when it had written.
"""

from collections.abc import Callable
from typing import TypeVar

from dp_pageviews.errors import PipelineError

T = TypeVar("T")
Result = TypeVar("Result")

_ROUNDS = 50


def until_unchanged(read: Callable[[], T], write: Callable[[T], Result]) -> Result:
    current = read()
    for _ in range(_ROUNDS):
        result = write(current)
        previous = current
        current = read()
        if current == previous:
            return result
    raise PipelineError(
        "The download area keeps changing, so its indexes may be behind. Try again."
    )
