"""Any store that fsspec can reach, such as SFTP or HTTP. Object stores extend this."""

import io
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import PurePath
from typing import Any

from dp_pageviews.errors import StoreError
from dp_pageviews.storage.locations import Url, without_password
from dp_pageviews.storage.store import FileInfo, NoConditionsError, Store

_CONTENT_TYPES = {
    ".gz": "application/gzip",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".json": "application/json",
    ".parquet": "application/vnd.apache.parquet",
    ".tsv": "text/tab-separated-values; charset=utf-8",
}
_NAMED_AFTER_CONTENT = re.compile(r"/(?:lookup/\w+|scripts)/[^/]+-[0-9a-f]{12}/")
_PIECE_BYTES = 1 << 20
_STALLED_SECONDS = 20
_MOST_SECONDS = 300
_TIMES = ("mtime", "updated", "last_modified", "LastModified", "created")
_VERSIONS = ("size", "ETag", "etag", "generation", *_TIMES)


def content_type(path: str) -> str:
    return _CONTENT_TYPES.get(PurePath(path).suffix, "text/plain")


def cache_control(path: str) -> str:
    """A folder that is named after its content never changes. Any other file may, at any time."""
    return "public, max-age=604800, immutable" if _NAMED_AFTER_CONTENT.search(path) else "no-cache"


class RemoteStore(Store):
    def __init__(self, url: Url, filesystem: Any) -> None:
        self._scheme = url.scheme.rpartition("::")[2]
        self._fs = filesystem

    def read(self, path: str) -> bytes | None:
        with self._translating_errors(path), self._unless_absent(path):
            return bytes(self._fs.cat_file(path))
        return None

    def read_range(self, path: str, start: int, end: int) -> bytes:
        with self._translating_errors(path):
            return bytes(self._fs.cat_file(path, start=start, end=end))

    def read_start(self, path: str, most: int) -> bytes | None:
        if not self._scheme.startswith("http"):
            return super().read_start(path, most)
        with self._translating_errors(path), self._unless_absent(path):
            content = io.BytesIO()
            from aiohttp import ClientTimeout

            limit = ClientTimeout(
                _MOST_SECONDS, sock_connect=_STALLED_SECONDS, sock_read=_STALLED_SECONDS
            )
            with self._fs.open(path, "rb", block_size=0, size=most, timeout=limit) as reply:
                while content.tell() < most and (piece := reply.read(_PIECE_BYTES)):
                    content.write(piece[: most - content.tell()])
            return content.getvalue()
        return None

    def info(self, path: str) -> FileInfo | None:
        with self._translating_errors(path), self._unless_absent(path):
            if (info := self._fs.info(path))["type"] == "file":
                return file_info(PurePath(path).name, info)
        return None

    def names(self, folder: str) -> list[str]:
        return [PurePath(info["name"]).name for info in self._listing(folder)]

    def walk(self, folder: str) -> list[FileInfo]:
        entries = []  # fsspec's own walk takes a folder that cannot be listed for an empty one.
        for info in self._listing(folder):
            name = PurePath(info["name"]).name
            if info["type"] == "directory":
                below = self.walk(f"{folder}/{name}")
                entries += [
                    FileInfo(f"{name}/{e.name}", e.size, e.modified, e.stamp) for e in below
                ]
            else:
                entries.append(file_info(name, info))
        return entries

    def replace(self, path: str, content: bytes) -> None:
        with self._translating_errors(path):
            folder = path.rpartition("/")[0]
            partial = f"{folder}/.{uuid.uuid4().hex}.partial"
            self._fs.makedirs(folder, exist_ok=True)
            self._fs.pipe_file(partial, content)
            self._fs.mv(partial, path)
            if self._fs.exists(partial):
                self._fs.rm(partial)
                raise StoreError(f"{self._scheme}:// cannot replace a file by renaming another.")

    def create(self, path: str, content: bytes) -> bool:
        raise NoConditionsError(f"{self._scheme}:// takes no conditional write.")

    def delete(self, path: str) -> None:
        with self._translating_errors(path), suppress(FileNotFoundError):
            self._fs.rm(path, recursive=True)

    def _listing(self, folder: str) -> list[dict[str, Any]]:
        with self._translating_errors(folder), self._unless_absent(folder):
            listed = self._fs.ls(folder, detail=True)
            return [info for info in listed if info["name"].strip("/") != folder.strip("/")]
        return []

    @contextmanager
    def _unless_absent(self, path: str) -> Iterator[None]:
        """Lets only a true absence pass."""
        try:
            yield
        except FileNotFoundError as error:
            cause = error.__cause__  # Over HTTP, fsspec takes every failure for an absence.
            if (
                self._scheme.startswith("http")
                and cause
                and not isinstance(cause, FileNotFoundError)
                and getattr(cause, "status", None) not in (404, 410)
            ):
                raise cause from None

    @contextmanager
    def _translating_errors(self, path: str) -> Iterator[None]:
        """Never from a cache. A library's own message may hold a credential, so it is left out."""
        self._fs.invalidate_cache()
        try:
            yield
        except StoreError:
            raise
        except Exception as error:
            url = path if "://" in path else f"{self._scheme}://{path}"
            raise StoreError(f"{without_password(url)}: {cause_of(error)}.") from error


def cause_of(error: BaseException) -> str:
    """Returns the cause in our own words, with the store's status and error code."""
    chain = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and len(chain) < 10:
        chain.append(cause)
    codes = dict.fromkeys(code for each in chain for code in _codes_of(each))
    names = " ".join([*(type(each).__name__ for each in chain), *codes])
    if re.search(r"Permission|Credentials|Authenticat|Authoriz|AccessDenied|\b40[13]\b", names):
        words = "access is denied. Check the credentials"
    elif isinstance(error, FileNotFoundError):
        words = "it, or its bucket, does not exist"
    elif re.search("Payload|ContentLength|TransferEncoding", names):
        words = "the download was cut short"
    elif "SocketTimeout" in names:
        words = f"the server has sent nothing for {_STALLED_SECONDS} seconds"
    elif re.search("Connect|Timeout|gaierror|EOFError|ServiceRequest", names):
        words = "the store cannot be reached. Check its address and the network"
    else:
        words = "the store does not answer properly"
    return f"{words} ({', '.join(codes) or type(error).__name__})"


def _codes_of(error: BaseException) -> Iterator[str]:
    """Each library keeps them under other names."""
    found = [getattr(error, name, None) for name in ("status_code", "status", "code", "error_code")]
    if isinstance(reply := getattr(error, "response", None), dict):
        found += [
            reply.get("ResponseMetadata", {}).get("HTTPStatusCode"),
            reply.get("Error", {}).get("Code"),
        ]
    texts = (str(getattr(code, "value", code)) for code in found if code)
    return (text for text in texts if re.fullmatch(r"\d{3}|[A-Za-z]{1,40}", text))


def is_connected(sftp: Any) -> bool:
    transport = sftp.client.get_transport()
    return bool(transport and transport.is_active() and not sftp.ftp.sock.closed)


def file_info(name: str, info: dict[str, Any]) -> FileInfo:
    modified = next((info[key] for key in _TIMES if info.get(key)), 0)
    if isinstance(modified, str):
        modified = datetime.fromisoformat(modified)
    seconds = modified.timestamp() if isinstance(modified, datetime) else float(modified)
    return FileInfo(
        name, info["size"], seconds, str([info[key] for key in _VERSIONS if key in info])
    )
