"""Turning any exception into a sentence that is safe to show."""

import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from dp_pageviews.errors import PipelineError, StoreError
from dp_pageviews.storage.private import HasPaths, append_to_log


@contextmanager
def safe_errors(settings: HasPaths, action: str) -> Iterator[None]:
    """A library's message may quote private values, so it goes to private/ instead."""
    try:
        yield
    except PipelineError as error:
        if error.exit_code == 1 and error.__cause__ and not isinstance(error, StoreError):
            raise type(error)(f"{error}{_keep_details(settings, error)}") from None
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            cause = os.strerror(error.errno) + (f" ({error.filename})" if error.filename else "")
        elif "No space left on device" in str(error):
            cause = "No space left on device"
        else:
            cause = f"unexpected {type(error).__name__}"
        raise PipelineError(f"{action} failed: {cause}.{_keep_details(settings, error)}") from None


def _keep_details(settings: HasPaths, error: Exception) -> str:
    details = f"{datetime.now(UTC).isoformat()}\n{''.join(traceback.format_exception(error))}"
    try:
        return f" Details are in {append_to_log(settings, 'errors', details)}."
    except OSError:
        return ""
