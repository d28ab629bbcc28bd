"""Taking turns at a job: by a lock in a folder, and by a lease in a bucket. No draw rests on it."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Url
from dp_pageviews.storage.private import HasPaths, locked, private_folder

_RENEW_SECONDS, _ABANDONED_SECONDS = 2, 20


def lock(settings: HasPaths, job: str) -> AbstractContextManager[None]:
    root = private_folder(settings)
    return locked(root / f"{job}.lock") if isinstance(root, Path) else _lease(root / f"{job}.lease")


@contextmanager
def _lease(lease: Url) -> Iterator[None]:
    """Its holder keeps changing it, so one that stays the same is a dead process's."""
    seen, since = None, time.monotonic()
    while not files.create(lease, uuid.uuid4().bytes):
        if (held := files.read(lease)) != seen:
            seen, since = held, time.monotonic()
        elif time.monotonic() - since > _ABANDONED_SECONDS:
            files.delete(lease)
        time.sleep(0.2)
    done = threading.Event()

    def renew() -> None:
        while not done.wait(_RENEW_SECONDS):
            with suppress(OSError):
                files.replace(lease, uuid.uuid4().bytes)

    (renewing := threading.Thread(target=renew, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        renewing.join()
        with suppress(OSError):
            files.delete(lease)
