"""The download area: a folder or any fsspec URL."""

import re
from datetime import date
from pathlib import Path

import fsspec
from fsspec.implementations.local import LocalFileSystem

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.policy.eras import era_of
from dp_pageviews.release.metadata import Metadata
from dp_pageviews.release.private import write_atomically
from dp_pageviews.settings import Settings

CHECKSUMS = "SHA256SUMS"
# An upload to these appears whole or not at all.
_OBJECT_STORES = {"s3", "gs", "gcs", "abfs", "az"}
_CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".json": "application/json",
    ".tsv": "text/tab-separated-values; charset=utf-8",
}


def counts_name(day: date) -> str:
    return f"{era_of(day).dataset}/{day}.tsv"


def metadata_name(day: date) -> str:
    return f"{era_of(day).dataset}/{day}.json"


class Area:
    def __init__(self, settings: Settings) -> None:
        self._url = settings.paths.public.rstrip("/")
        try:
            self._fs, root = fsspec.url_to_fs(self._url, **settings.storage_options)
        except (ImportError, ValueError, TypeError) as error:
            raise UsageError(f"paths.public cannot be opened: {error}.") from None
        self._root = root.rstrip("/")

    def url(self, name: str) -> str:
        """For messages, so without any password."""
        return re.sub(r"://[^/]*@", "://", f"{self._url}/{name}")

    def read(self, name: str) -> bytes | None:
        try:
            return bytes(self._fs.cat_file(f"{self._root}/{name}"))
        except FileNotFoundError:
            return None

    def write(self, name: str, content: bytes) -> None:
        """A reader sees the old file or the whole new one. Call it under the publishing lock."""
        path = f"{self._root}/{name}"
        protocols = (
            {self._fs.protocol} if isinstance(self._fs.protocol, str) else {*self._fs.protocol}
        )
        if isinstance(self._fs, LocalFileSystem):
            folder = Path(path).parent
            folder.mkdir(parents=True, exist_ok=True)
            for abandoned in folder.glob(".*.partial"):
                abandoned.unlink()
            write_atomically(Path(path), content)
        elif "s3" in protocols:
            content_type = _CONTENT_TYPES.get(Path(name).suffix, "text/plain")
            self._fs.pipe_file(path, content, ContentType=content_type)
        elif protocols & _OBJECT_STORES:
            self._fs.pipe_file(path, content)
        else:
            folder_name = path.rpartition("/")[0]
            self._fs.makedirs(folder_name, exist_ok=True)
            self._fs.pipe_file(f"{folder_name}/.partial", content)
            self._fs.mv(f"{folder_name}/.partial", path)

    def stamps(self, dataset: str) -> dict[date, str]:
        """The days that have a file, each with a text that changes when the file does."""
        self._fs.invalidate_cache()
        try:
            entries = self._fs.ls(f"{self._root}/{dataset}", detail=True)
        except FileNotFoundError:
            return {}
        return {
            date.fromisoformat(found[1]): str([entry.get(k) for k in ("size", "mtime", "ETag")])
            for entry in entries
            if (found := re.search(r"/(\d{4}-\d\d-\d\d)\.tsv$", entry["name"]))
        }

    def metadata(self, day: date) -> Metadata | None:
        """None if it is missing or unreadable."""
        try:
            return Metadata.from_bytes(self.read(metadata_name(day)) or b"", metadata_name(day))
        except InputError:
            return None

    def checksums(self, dataset: str) -> dict[date, str]:
        text = (self.read(f"{dataset}/{CHECKSUMS}") or b"").decode(errors="replace")
        lines = re.findall(r"^([0-9a-f]{64})  (\d{4}-\d\d-\d\d)\.tsv$", text, re.MULTILINE)
        return {date.fromisoformat(day): checksum for checksum, day in lines}

    def has_file(self, day: date) -> bool:
        return self._exists(counts_name(day))

    def has_trace(self, day: date) -> bool:
        """Whether anything here shows that the day was once published."""
        return (
            self.has_file(day)
            or self._exists(metadata_name(day))
            or day in self.checksums(era_of(day).dataset)
        )

    def _exists(self, name: str) -> bool:
        # fsspec's own exists() takes any error for "no", which here would allow a second draw.
        self._fs.invalidate_cache()
        try:
            self._fs.info(f"{self._root}/{name}")
        except FileNotFoundError:
            return False
        return True
