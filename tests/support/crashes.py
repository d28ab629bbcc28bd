"""A store that stops working in the middle of a step."""

from contextlib import contextmanager
from itertools import count

import pytest

from dp_pageviews.errors import PipelineError
from dp_pageviews.storage.folders import FolderStore


@contextmanager
def crashing_after(writes_that_succeed):
    """An error passes unnoticed only if the store has failed by then. Yields the failed writes."""
    writes, crashes = count(), []

    def failing(method):
        def write(*arguments):
            if next(writes) >= writes_that_succeed:
                crashes.append(method)
                raise OSError(5, "crash")
            return method(*arguments)

        return write

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "create", "delete"):
            patch.setattr(FolderStore, name, failing(getattr(FolderStore, name)))
        try:
            yield crashes
        except (PipelineError, OSError):
            if not crashes:
                raise
