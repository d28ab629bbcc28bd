"""The download area: a folder or any fsspec URL."""

import re
from collections.abc import Iterable
from datetime import date
from pathlib import Path

import fsspec
from fsspec.implementations.local import LocalFileSystem

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.policy.eras import era_of
from dp_pageviews.release.metadata import Metadata
from dp_pageviews.release.private import write_atomically
from dp_pageviews.release.stored import sha256
from dp_pageviews.settings import Settings

CHECKSUMS = "SHA256SUMS"
HISTORY = "history.txt"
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


def checksum_list(lines: Iterable[tuple[date, str]]) -> bytes:
    return "".join(f"{checksum}  {day}.tsv\n" for day, checksum in lines).encode()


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
        """None only if there is no such file. Taking an outage for that could allow a redraw."""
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

    def update(self, name: str, content: bytes) -> None:
        if self.read(name) != content:
            self.write(name, content)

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
        return dict(self._checksum_lines(f"{dataset}/{CHECKSUMS}"))

    def remember(self, day: date, checksum: str) -> None:
        """Add a draw to the list of all that were ever published. No line is ever removed."""
        name = f"{era_of(day).dataset}/{HISTORY}"
        lines = {*self._checksum_lines(name), *((day, c) for c in self.ever_published(day))}
        self.update(name, checksum_list(sorted({*lines, (day, checksum)})))

    def ever_published(self, day: date) -> set[str]:
        """The checksums of the day's published draws, from the best evidence that is left."""
        for listing in (HISTORY, CHECKSUMS):
            lines = self._checksum_lines(f"{era_of(day).dataset}/{listing}")
            if listed := {checksum for its_day, checksum in lines if its_day == day}:
                return listed
        if metadata := self.metadata(day):
            return {metadata.sha256}
        content = self.read(counts_name(day))
        return set() if content is None else {sha256(content)}

    def has_file(self, day: date) -> bool:
        return day in self.stamps(era_of(day).dataset)

    def has_trace(self, day: date) -> bool:
        """Whether anything here shows that the day was once published."""
        return bool(self.ever_published(day))

    def _checksum_lines(self, name: str) -> list[tuple[date, str]]:
        text = (self.read(name) or b"").decode(errors="replace")
        lines = re.findall(r"(?m)^([0-9a-f]{64})  (\d{4}-\d\d-\d\d)\.tsv$", text)
        return [(date.fromisoformat(day), checksum) for checksum, day in lines]
