"""Keeping what Spark and its workers print out of a task's log. It may quote private values."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from dp_pageviews.orchestration.jobs import Job
from dp_pageviews.spark.failures import known_failure
from dp_pageviews.spark.launch import LOG_PREFIX
from dp_pageviews.storage.private import append_to_log

_LINES_KEPT = 5000
# What the provider looks for, to follow and to stop a driver that runs on the cluster.
_TRACKING = re.compile(
    r"application_\d+_\d+|pod name: [a-z0-9.-]+-driver$|spark-app-selector -> spark-[a-z0-9]+, "
    r"|^\s*[eE]xit code: \d+$"
)


@contextmanager
def only_our_lines(hook: Any, job: Job) -> Iterator[None]:
    """The provider's hook logs every line that it is given. The rest go to private/logs/."""
    others: deque[str] = deque(maxlen=_LINES_KEPT)

    def ours(lines: Iterable[str]) -> Iterator[str]:
        for line in lines:
            if line.startswith(LOG_PREFIX):
                job.last_line = line.removeprefix(LOG_PREFIX).rstrip()
                yield job.last_line
            else:
                others.append(line)
                yield from _TRACKING.findall(line)[:1]

    log_lines = hook._process_spark_submit_log
    hook._process_spark_submit_log = lambda lines: log_lines(ours(lines))
    hook.submit = partial(hook.submit, errors="replace")
    try:
        yield
    finally:
        text = "".join(others)
        job.cause = known_failure(text)
        with suppress(OSError):
            if text:
                job.log = str(append_to_log(job.settings, "spark-submit", text))
