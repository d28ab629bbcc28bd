"""The private store: its marker, its mode, its logs, and scratch space on this machine."""

import fcntl
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Protocol

from dp_pageviews.errors import UsageError
from dp_pageviews.policy.eras import today
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location, Url
from dp_pageviews.storage.markers import StoreKind

_DAY = r"\d{4}-\d\d-\d\d"
_RANDOM = "[0-9a-f]{32}"
EXPIRING_NAMES = {
    "logs": re.compile(rf"{_DAY}(-\d{{12}})?-(errors|libraries|spark|spark-submit)\.log"),
    "alerts": re.compile(r"\d{8}T\d{12}-[0-9a-f]{8}\.json"),
    "tuning": re.compile(rf"{_DAY}\.html"),
    "probes": re.compile(f"probe-{_RANDOM}"),
}
"""By folder: the files that we write there and later delete. Any other file stays."""
PRIVATE = StoreKind(
    "private",
    records=re.compile(
        rf"ledger/({_DAY}/draw-\d|withdrawals/{_RANDOM}|cookie-k/{_DAY})"
        rf"|imports/{_DAY}\.tsv\.gz|activity/{_DAY}\.\w+\.json|rollups/country_project_page"
    ),
    working_files=re.compile(
        "|".join(f"{folder}/{names.pattern}" for folder, names in EXPIRING_NAMES.items())
        + rf"|scratch/{_RANDOM}|touched/|(publish|ingest)\.lock|locks/(publish|ingest)/"
        + r"|watchdog\.json|log-index\.json|ingested-days\.json"
    ),
)


class HasPrivateFolder(Protocol):
    @property
    def private(self) -> Location: ...


class HasPaths(Protocol):
    """The settings. They are read through storage/, so storage/ cannot import them."""

    @property
    def paths(self) -> HasPrivateFolder: ...


def copied_scratch_files(settings: HasPaths) -> list[Location]:
    """What a killed run had left in a home that was then copied into a bucket."""
    folder = settings.paths.private / "scratch"
    if not isinstance(folder, Url):
        return []
    return [folder / file.name for file in files.walk(folder) if re.match(_RANDOM, file.name)]


def private_folder(settings: HasPaths, *parts: str) -> Location:
    """A folder under private/, which only its owner may enter."""
    root: Location = settings.paths.private
    _take_as_private(root)
    return root / "/".join(parts) if isinstance(root, Url) else _owner_only(root, *parts)


def log_file(settings: HasPaths, name: str) -> Path:
    """Returns a file for another process to write.

    Beside a bucket that is its stderr, which we keep ourselves.
    """
    folder = private_folder(settings, "logs")
    return Path("/dev/stderr") if isinstance(folder, Url) else folder / f"{today()}-{name}.log"


def append_to_log(settings: HasPaths, name: str, text: str) -> Location:
    content = text.encode(errors="backslashreplace")
    if isinstance(settings.paths.private, Url):
        file = private_folder(settings, "logs", f"{datetime.now(UTC):%F-%H%M%S%f}-{name}.log")
        files.replace(file, content)
        return file
    with (path := log_file(settings, name)).open("ab") as log:
        log.write(content)
    return path


@contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[None]:
    """The kernel releases the lock when its holder dies, so a crash leaves none behind."""
    with path.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield


@contextmanager
def scratch_folder(settings: HasPaths) -> Iterator[Path]:
    """Removed on exit or, if the process is killed, by the next sweep."""
    sweep_scratch(settings)
    folder = _scratch_root(settings) / uuid.uuid4().hex
    lock = folder.with_suffix(".lock")
    with locked(lock):
        try:
            folder.mkdir()
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            lock.unlink(missing_ok=True)


@contextmanager
def local_copy(
    settings: HasPaths, folder: Location, names: Callable[[], Iterable[str]]
) -> Iterator[Path]:
    """Gives a library that cannot use our stores the folder, or a copy of some of its files."""
    if isinstance(folder, Path):
        yield folder
        return
    with scratch_folder(settings) as scratch:
        for name in names():
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).write_bytes(files.read(folder / name) or b"")
        yield scratch


def sweep_scratch(settings: HasPaths) -> None:
    """Remove the scratch folders of processes that have died."""
    for folder in _scratch_root(settings).iterdir():
        lock = folder.with_suffix(".lock")
        # Ours has its lock from before it is made until after it is removed.
        if re.fullmatch(_RANDOM, folder.name) and folder.is_dir() and lock.exists():
            with suppress(BlockingIOError), locked(lock, wait=False):
                shutil.rmtree(folder, ignore_errors=True)
                lock.unlink(missing_ok=True)


@cache
def _take_as_private(root: Location) -> None:
    PRIVATE.refuse_if_foreign(root)
    if isinstance(root, Path):
        _owner_only(root)
    PRIVATE.mark(root)


def _scratch_root(settings: HasPaths) -> Path:
    if isinstance(private := settings.paths.private, Path):
        _take_as_private(private)
        return _owner_only(private, "scratch")
    root = Path(tempfile.gettempdir(), f"dp-pageviews-{os.getuid()}")
    root.mkdir(mode=0o700, exist_ok=True)
    if root.is_symlink() or root.stat().st_uid != os.getuid():
        raise UsageError(f"{root} is another user's. Remove it, or set TMPDIR.")
    return _owner_only(root)


def _owner_only(root: Path, *parts: str) -> Path:
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    if root.stat().st_mode & 0o077:
        root.chmod(0o700)
    folder = root.joinpath(*parts)
    folder.mkdir(parents=True, exist_ok=True)
    return folder
