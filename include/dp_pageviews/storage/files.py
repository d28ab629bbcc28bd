"""The way to every file. Each function takes a Path or a Url: see `Store` for its terms."""

import io
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any

from dp_pageviews.errors import UsageError
from dp_pageviews.policy.url import Location, Url
from dp_pageviews.storage.folders import FolderStore, close_to_others
from dp_pageviews.storage.remote import RemoteStore
from dp_pageviews.storage.s3 import S3_OPTIONS, S3Store
from dp_pageviews.storage.store import Entry, Store

_BUFFER_BYTES = 8 << 20


def read(file: Location) -> bytes | None:
    store, path = _open(file)
    return store.read(path)


def read_range(file: Location, start: int, end: int) -> bytes:
    store, path = _open(file)
    return store.read_range(path, start, end) if start < end else b""


def reading(file: Location) -> IO[bytes]:
    if isinstance(file, Path):
        return file.open("rb")
    found = entry(file)
    if found is None:
        raise FileNotFoundError(2, "No such file", str(file))
    return io.BufferedReader(RangeReader(file, found.size), _BUFFER_BYTES)


def entry(file: Location) -> Entry | None:
    store, path = _open(file)
    return store.entry(path)


def exists(file: Location) -> bool:
    return entry(file) is not None


def is_there(folder: Location) -> bool:
    """A bucket has no folders, so only a local one can be missing."""
    return isinstance(folder, Url) or folder.is_dir()


def names(folder: Location) -> list[str]:
    store, path = _open(folder)
    return sorted(store.names(path))


def walk(folder: Location) -> list[Entry]:
    store, path = _open(folder)
    return sorted(store.walk(path), key=lambda found: found.name)


def replace(file: Location, content: bytes) -> None:
    store, path = _open(file)
    store.replace(path, content)


def writing(file: Location) -> AbstractContextManager[IO[bytes]]:
    store, path = _open(file)
    return store.writing(path)


def create(file: Location, content: bytes) -> bool:
    store, path = _open(file)
    return store.create(path, content)


def delete(location: Location) -> None:
    store, path = _open(location)
    store.delete(path)


def restrict(root: Location, folder: Location) -> None:
    """Keep other users out of a folder below `root`. In a bucket, that is for its policy to do."""
    if isinstance(root, Path) and isinstance(folder, Path):
        close_to_others(root, folder)


class RangeReader(io.RawIOBase):
    """A file of known size, which fetches just the bytes that are asked for."""

    def __init__(self, file: Location, size: int) -> None:
        self._file, self._size, self._position = file, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        end = self._size if size < 0 else min(self._size, self._position + size)
        content = read_range(self._file, self._position, end)
        self._position += len(content)
        return content

    def readall(self) -> bytes:
        return self.read()

    def readinto(self, buffer: Any) -> int:
        content = self.read(len(buffer))
        buffer[: len(content)] = content
        return len(content)


def _open(location: Location) -> tuple[Store, str]:
    if isinstance(location, Url):
        return _open_url(location)
    return FolderStore(), str(location)


def _open_url(url: Url) -> tuple[Store, str]:
    import fsspec

    is_s3 = url.scheme in ("s3", "s3a")
    try:
        options = {**(S3_OPTIONS if is_s3 else {}), **url.options}
        filesystem, path = fsspec.url_to_fs(url.text, **options)
    except (ImportError, ValueError, TypeError) as error:
        raise UsageError(f"{url} cannot be opened: {error}.") from None
    return (S3Store if is_s3 else RemoteStore)(url, filesystem), path.rstrip("/")
