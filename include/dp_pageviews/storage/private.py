"""The private folder: its mode, logs, locks and scratch space."""

import fcntl
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dp_pageviews.policy.eras import today
from dp_pageviews.settings import Settings


def private_folder(settings: Settings, *parts: str) -> Path:
    """A folder under private/, which only its owner may enter."""
    root = settings.paths.private
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    if root.stat().st_mode & 0o077:
        root.chmod(0o700)
    folder = root.joinpath(*parts)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def log_file(settings: Settings, name: str) -> Path:
    return private_folder(settings, "logs") / f"{today()}-{name}.log"


@contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[None]:
    """The kernel releases the lock when its holder dies, so a crash leaves none behind."""
    with path.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield


@contextmanager
def scratch_folder(settings: Settings) -> Iterator[Path]:
    """Removed on exit or, if the process is killed, by the next sweep."""
    sweep_scratch(settings)
    root = private_folder(settings, "scratch")
    folder = root / uuid.uuid4().hex
    lock = folder.with_suffix(".lock")
    with locked(lock):
        try:
            folder.mkdir()
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            lock.unlink(missing_ok=True)


def sweep_scratch(settings: Settings) -> None:
    """Remove the scratch folders of processes that have died."""
    for folder in private_folder(settings, "scratch").iterdir():
        lock = folder.with_suffix(".lock")
        if folder.is_dir():
            with suppress(BlockingIOError), locked(lock, wait=False):
                shutil.rmtree(folder, ignore_errors=True)
                lock.unlink(missing_ok=True)


def append_to_log(settings: Settings, name: str, text: str) -> Path:
    path = log_file(settings, name)
    with path.open("a", encoding="utf-8", errors="backslashreplace") as file:
        file.write(text)
    return path
