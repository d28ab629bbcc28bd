"""The store that is a folder or a mount."""

import errno
import fcntl
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from dp_pageviews.storage.store import FileInfo, Store

_NO_HARD_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS)


class FolderStore(Store):
    def read(self, path: str) -> bytes | None:
        try:
            return Path(path).read_bytes()
        except FileNotFoundError:
            return None

    def read_range(self, path: str, start: int, end: int) -> bytes:
        with Path(path).open("rb") as file:
            file.seek(start)
            return file.read(end - start)

    def info(self, path: str) -> FileInfo | None:
        with suppress(FileNotFoundError):
            if stat.S_ISREG((found := Path(path).stat()).st_mode):
                return _file_info(Path(path).name, found)
        return None

    def names(self, folder: str) -> list[str]:
        return [child.name for child in _children(folder)]

    def walk(self, folder: str, prefix: str = "") -> list[FileInfo]:
        entries = []
        for child in _children(folder):
            if child.is_dir():
                entries += self.walk(child.path, f"{prefix}{child.name}/")
            else:
                with suppress(FileNotFoundError):  # It has gone since, unless it is a broken link.
                    found = child.stat(follow_symlinks=child.is_file())
                    entries.append(_file_info(prefix + child.name, found))
        return entries

    def replace(self, path: str, content: bytes) -> None:
        with self.writing(path) as file:
            file.write(content)

    @contextmanager
    def writing(self, path: str) -> Iterator[IO[bytes]]:
        with _partial_beside(Path(path)) as partial:
            with partial.open("wb") as file:
                yield file
            flush_to_disk(partial)
            partial.replace(path)

    def create(self, path: str, content: bytes) -> bool:
        with _partial_beside(Path(path)) as partial, suppress(FileExistsError):
            partial.write_bytes(content)
            flush_to_disk(partial)
            try:
                os.link(partial, path)
            except OSError as error:
                if error.errno not in _NO_HARD_LINKS:
                    raise
                with Path(path).open("xb") as file:
                    file.write(content)
        return self.read(path) == content

    def delete(self, path: str) -> None:
        with suppress(FileNotFoundError):
            if Path(path).is_dir():
                shutil.rmtree(path)
            else:
                Path(path).unlink()


def restrict_to_owner(root: Path, folder: Path) -> None:
    """Make a folder below `root`, and close it with its files. A setgid root keeps its group."""
    root.parent.mkdir(parents=True, exist_ok=True)
    root.mkdir(mode=0o700, exist_ok=True)
    allowed = 0o2750 if root.stat().st_mode & stat.S_ISGID else 0o700
    folder.mkdir(parents=True, exist_ok=True)
    for path in (folder, *folder.iterdir()):
        if (mode := stat.S_IMODE(path.stat().st_mode)) & ~allowed:
            path.chmod(mode & allowed)


def rename_unless_present(staged: Path, target: Path) -> bool:
    """Move a folder into place. Renaming it onto one that is not empty fails."""
    for path in (*staged.rglob("*"), staged):
        flush_to_disk(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        staged.rename(target)
    except OSError as error:
        if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
            return False
        raise
    for folder in target.parents[:3]:  # Any of them may be new.
        flush_to_disk(folder)
    return True


def flush_to_disk(path: Path) -> None:
    with _descriptor(path) as descriptor:
        os.fsync(descriptor)


@contextmanager
def _partial_beside(path: Path) -> Iterator[Path]:
    """A hidden file to write. Writers share a lock on the folder, and a lone one tidies it."""
    folder = path.parent
    folder.mkdir(parents=True, exist_ok=True)
    with _descriptor(folder) as lock:
        with suppress(OSError):  # Another writer is here, or the mount has no locks.
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            for abandoned in folder.glob(".????????.partial"):
                abandoned.unlink()
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_SH)
        descriptor, name = tempfile.mkstemp(dir=folder, prefix=".", suffix=".partial")
        os.close(descriptor)
        partial = Path(name)
        try:
            partial.chmod(0o644)
            yield partial
        finally:
            partial.unlink(missing_ok=True)
        os.fsync(lock)


@contextmanager
def _descriptor(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _children(folder: str) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as children:
            return list(children)
    except FileNotFoundError:
        return []


def _file_info(name: str, found: os.stat_result) -> FileInfo:
    return FileInfo(name, found.st_size, found.st_mtime, f"{found.st_size} {found.st_mtime_ns}")
