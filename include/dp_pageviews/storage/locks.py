"""One process at a time: by a file lock in a folder, and by a lease in a bucket.

No draw rests on this. A lease is a numbered object, and the highest number is the one in force.
It is taken over by creating the next number only if that is absent, so of any rivals one wins.
"""

import random
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Url
from dp_pageviews.storage.private import HasPaths, locked, private_folder

_RENEW_SECONDS = 2
_ABANDONED_SECONDS = 20


def lock(settings: HasPaths, job: str) -> AbstractContextManager[None]:
    root = private_folder(settings)
    return locked(root / f"{job}.lock") if isinstance(root, Path) else _lease(root / f"locks/{job}")


@contextmanager
def _lease(folder: Url) -> Iterator[None]:
    """Its holder keeps changing it, and empties it at the end."""
    lease = _acquire(folder)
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
            files.replace(lease, b"")


def _acquire(folder: Url) -> Url:
    def numbers() -> list[int]:
        return sorted(int(name) for name in files.names(folder) if name.isdigit())

    seen = None
    since = time.monotonic()
    while True:
        last = max(numbers(), default=0)
        content = files.read(folder / str(last)) if last else b""
        if (last, content) != seen:
            seen = (last, content)
            since = time.monotonic()
        # A lease that stays the same for long is a dead process's.
        is_free = content == b"" or time.monotonic() - since > _ABANDONED_SECONDS
        if is_free and files.create(folder / str(last + 1), uuid.uuid4().bytes):
            # A slow process can create a number that was used and deleted. It has not won.
            *earlier, highest = numbers()
            if highest == last + 1:
                for number in earlier:
                    with suppress(OSError):
                        files.delete(folder / str(number))
                return folder / str(highest)
        time.sleep(random.uniform(0.1, 0.3))
