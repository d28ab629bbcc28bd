"""A store that stops working in the middle of a step."""

from contextlib import contextmanager, suppress
from itertools import count

import pytest

from dp_pageviews.errors import PipelineError
from dp_pageviews.storage.folders import FolderStore


@contextmanager
def crashing_after(writes_that_succeed):
    writes = count()

    def failing(method):
        def write(*arguments):
            if next(writes) >= writes_that_succeed:
                raise OSError(5, "crash")
            return method(*arguments)

        return write

    with pytest.MonkeyPatch.context() as patch, suppress(PipelineError, OSError):
        for name in ("replace", "create", "delete"):
            patch.setattr(FolderStore, name, failing(getattr(FolderStore, name)))
        yield
