"""Timing a whole process, with the memory of all that it starts."""

import os
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field

import psutil


@dataclass
class Run:
    seconds: float = 0
    peak_bytes: int = 0
    lines: list[tuple[float, str]] = field(default_factory=list)

    def between(self, *words):
        """The seconds from the first line with one text to the first with another."""
        start, end = (next(at for at, line in self.lines if text in line) for text in words)
        return end - start


def timed(command, environment=None):
    run, done, start = Run(), threading.Event(), time.perf_counter()
    process = psutil.Popen(
        list(map(str, command)),
        env=os.environ | (environment or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )

    def watch_memory():
        while not done.wait(0.5):
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                run.peak_bytes = max(run.peak_bytes, sum(p.memory_info().rss for p in family))

    threading.Thread(target=watch_memory, daemon=True).start()
    run.lines = [(time.perf_counter() - start, line) for line in process.stdout]
    code, run.seconds = process.wait(), time.perf_counter() - start
    done.set()
    assert code == 0, "".join(line for _, line in run.lines)
    return run
