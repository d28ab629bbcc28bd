"""The way to every file. Each function takes a Path or a Url: see `Store` for what it promises."""

import dataclasses
import io
import os
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

from dp_pageviews.errors import StoreError, UsageError
from dp_pageviews.storage.folders import FolderStore, restrict_to_owner
from dp_pageviews.storage.gcs_and_azure import AzureStore, GcsStore
from dp_pageviews.storage.hadoop import HadoopStore
from dp_pageviews.storage.locations import Location, Url
from dp_pageviews.storage.options import kind_of, options_for
from dp_pageviews.storage.remote import RemoteStore, cause_of, is_connected
from dp_pageviews.storage.s3 import S3_OPTIONS, S3_VARIABLES, S3Store
from dp_pageviews.storage.store import FileInfo, Store

_STORES: dict[str, type[RemoteStore]] = {"s3": S3Store, "gs": GcsStore, "az": AzureStore}
_TAIL_BYTES = 1 << 16
_BUFFER_BYTES = 8 << 20


@dataclasses.dataclass(frozen=True)
class File:
    """A file as a listing found it."""

    location: Location
    info: FileInfo

    def __str__(self) -> str:
        return str(self.location)

    def tail(self) -> bytes:
        """It holds Parquet's footer, or a compressed file's checksum."""
        return read_range(self.location, max(0, self.info.size - _TAIL_BYTES), self.info.size)


def read(file: Location) -> bytes | None:
    store, path = _open(file)
    return store.read(path)


def read_start(file: Location, most: int) -> bytes | None:
    """No more than `most` bytes are fetched, or unpacked from a web server's reply."""
    store, path = _open(file)
    return store.read_start(path, most)


def read_range(file: Location, start: int, end: int) -> bytes:
    store, path = _open(file)
    return store.read_range(path, start, end) if start < end else b""


def reading(file: Location) -> IO[bytes]:
    if isinstance(file, Path):
        return file.open("rb")
    found = info(file)
    if found is None:
        raise FileNotFoundError(2, "No such file", str(file))
    return io.BufferedReader(RangeReader(file, found.size), _BUFFER_BYTES)


def info(file: Location) -> FileInfo | None:
    store, path = _open(file)
    return store.info(path)


def exists(file: Location) -> bool:
    return info(file) is not None


def is_there(folder: Location) -> bool:
    """A bucket has no folders, so only a local one can be missing."""
    return isinstance(folder, Url) or folder.is_dir()


def names(folder: Location) -> list[str]:
    store, path = _open(folder)
    return sorted(set(store.names(path)))


def walk(folder: Location) -> list[FileInfo]:
    store, path = _open(folder)
    return sorted(store.walk(path), key=lambda found: found.name)


def replace(file: Location, content: bytes) -> None:
    store, path = _open(file)
    store.replace(path, content)


def update(file: Location, content: bytes) -> None:
    """`replace`, unless the file has this content already."""
    if read(file) != content:
        replace(file, content)


def writing(file: Location) -> AbstractContextManager[IO[bytes]]:
    store, path = _open(file)
    return store.writing(path)


def create(file: Location, content: bytes) -> bool:
    store, path = _open(file)
    return store.create(path, content)


def delete(location: Location) -> None:
    store, path = _open(location)
    store.delete(path)


def for_each_despite_errors(action: Callable[[Location], None], places: Iterable[Location]) -> int:
    """Goes on past a refusal, and raises the first at the end. Returns the number of places."""
    distinct = dict.fromkeys(places)
    errors = []
    for place in distinct:
        try:
            action(place)
        except OSError as error:
            errors.append(error)
    if errors:
        raise errors[0]
    return len(distinct)


def restrict(root: Location, folder: Location) -> None:
    """Keep other users out of a folder below `root`. In a bucket, that is for its policy to do."""
    if isinstance(root, Path) and isinstance(folder, Path):
        restrict_to_owner(root, folder)


def keeps_versions(location: Location) -> bool | None:
    """Whether what is deleted there stays. None if the store does not say."""
    store, path = _open(location)
    return store.keeps_versions(path)


def hides_outages(location: Location) -> bool:
    """Whether its library is known to report an outage as an absent file."""
    return (
        isinstance(location, Url) and not location.is_hadoop and location.scheme in ("hdfs", "ftp")
    )


def is_slow(location: Location) -> bool:
    """Whether each request takes a round trip, so that it pays to make fewer, or many at once."""
    return isinstance(location, Url)


def needs_spark(location: Location) -> bool:
    """Whether only a running Spark can reach it."""
    return isinstance(location, Url) and location.is_hadoop


def for_workers(file: Location) -> Location:
    """Adds the S3 credentials of this process's environment, which a worker's may lack."""
    if not isinstance(file, Url) or file.scheme != "s3":
        return file
    options = {name: os.environ[key] for name, key in S3_VARIABLES.items() if os.environ.get(key)}
    given = options_for(file.scheme, file.options)
    if given.keys() & {"key", "profile", "anon", "client_kwargs"}:
        options = {name: value for name, value in options.items() if name == "endpoint_url"}
    if "endpoint_url" in given.get("client_kwargs", ()):
        options = {}
    return dataclasses.replace(file, options={**options, **given})


def as_filesystem(file: File, scheme: str, on_failure: Callable[[Exception], None]) -> Any:
    """Returns a file system for a library that reads through fsspec and hides its errors.

    Every path is this file.
    """
    import fsspec

    class Reader(RangeReader):
        def read(self, size: int = -1) -> bytes:
            try:
                return super().read(size)
            except OSError as error:
                on_failure(error)
                raise

    class OneFile(fsspec.AbstractFileSystem):  # type: ignore[misc]
        protocol = scheme
        cachable = False

        def open(self, *arguments: Any, **options: Any) -> Reader:
            return Reader(file.location, file.info.size, tail)

        def info(self, path: str, **options: Any) -> dict[str, Any]:
            return {"name": path, "size": file.info.size, "type": "file"}

        def modified(self, path: str) -> datetime:
            return datetime.fromtimestamp(file.info.modified, UTC)

    tail = file.tail()
    return OneFile()


class RangeReader(io.RawIOBase):
    """A file of known size, which fetches just the bytes that are asked for."""

    def __init__(self, file: Location, size: int, tail: bytes = b"") -> None:
        """`tail` is the file's end, if that has been fetched already."""
        self._file = file
        self._size = size
        self._tail = tail
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        end = self._size if size < 0 else min(self._size, self._position + size)
        start = self._position
        tail_start = self._size - len(self._tail)
        if start >= tail_start:
            content = self._tail[start - tail_start : end - tail_start]
        else:
            content = read_range(self._file, start, end)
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
        return (HadoopStore(), location.text) if location.is_hadoop else _open_url(location)
    return FolderStore(), str(location)


def _open_url(url: Url) -> tuple[Store, str]:
    import fsspec

    kind = kind_of(url.scheme.rpartition("::")[2])
    options = {**(S3_OPTIONS if kind == "s3" else {}), **options_for(url.scheme, url.options)}
    try:
        filesystem, path = fsspec.url_to_fs(url.text, **options)
        if kind == "sftp" and not is_connected(filesystem):  # fsspec keeps one connection for ever.
            filesystem.clear_instance_cache()
            filesystem, path = fsspec.url_to_fs(url.text, **options)
    except (ImportError, ValueError, TypeError) as error:
        raise UsageError(f"{url} cannot be opened: {error}.") from None
    except Exception as error:  # Some libraries connect at once.
        raise StoreError(f"{url}: {cause_of(error)}.") from error
    return _STORES.get(kind, RemoteStore)(url, filesystem), path.rstrip("/")
