"""The download area: a folder or any fsspec URL."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import InputError
from dp_pageviews.policy.eras import era_of
from dp_pageviews.policy.url import Location, Url
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256

CHECKSUMS = "SHA256SUMS"
HISTORY = "history.txt"


def counts_name(day: date) -> str:
    return f"{era_of(day).dataset}/{day}.tsv"


def metadata_name(day: date) -> str:
    return f"{era_of(day).dataset}/{day}.json"


def checksum_list(lines: Iterable[tuple[date, str]]) -> bytes:
    return "".join(f"{checksum}  {day}.tsv\n" for day, checksum in lines).encode()


@dataclass(frozen=True)
class History:
    """One reading of a dataset's history.txt, and of what else shows that a day was published."""

    lines: set[tuple[date, str]]
    published: set[str]
    """The checksums of that day's published draws, from the best evidence that is left."""


class Area:
    def __init__(self, settings: Settings) -> None:
        root = settings.paths.public
        self._root: Location = (
            Url(root.rstrip("/"), settings.storage_options) if "://" in root else Path(root)
        )

    def url(self, name: str) -> str:
        return str(self._root / name)

    def read(self, name: str) -> bytes | None:
        """None only if there is no such file. Taking an outage for that could allow a redraw."""
        return files.read(self._root / name)

    def write(self, name: str, content: bytes) -> None:
        """A reader sees the old file or the whole new one."""
        files.replace(self._root / name, content)

    def update(self, name: str, content: bytes) -> None:
        if self.read(name) != content:
            self.write(name, content)

    def stamps(self, dataset: str) -> dict[date, str]:
        """The days that have a file, each with a text that changes when the file does."""
        return {
            date.fromisoformat(found[1]): entry.stamp
            for entry in files.walk(self._root / dataset)
            if (found := re.fullmatch(r"(\d{4}-\d\d-\d\d)\.tsv", entry.name))
        }

    def metadata(self, day: date) -> Metadata | None:
        """None if it is missing or unreadable."""
        try:
            return Metadata.from_bytes(self.read(metadata_name(day)) or b"", metadata_name(day))
        except InputError:
            return None

    def checksums(self, dataset: str) -> dict[date, str]:
        return dict(self._checksum_lines(f"{dataset}/{CHECKSUMS}"))

    def history(self, day: date) -> History:
        lines = set(self._checksum_lines(f"{era_of(day).dataset}/{HISTORY}"))
        listed = {checksum for its_day, checksum in lines if its_day == day}
        return History(lines, listed or self._other_evidence(day))

    def remember(self, day: date, checksum: str, history: History | None = None) -> None:
        """Add a draw to the list of all that were ever published. No line is ever removed."""
        history = history or self.history(day)
        lines = history.lines | {(day, each) for each in (*history.published, checksum)}
        if lines != history.lines:
            self.write(f"{era_of(day).dataset}/{HISTORY}", checksum_list(sorted(lines)))

    def ever_published(self, day: date) -> set[str]:
        return self.history(day).published

    def has_file(self, day: date) -> bool:
        return files.exists(self._root / counts_name(day))

    def has_trace(self, day: date) -> bool:
        """Whether anything here shows that the day was once published."""
        return bool(self.ever_published(day))

    def _other_evidence(self, day: date) -> set[str]:
        if checksum := self.checksums(era_of(day).dataset).get(day):
            return {checksum}
        if metadata := self.metadata(day):
            return {metadata.sha256}
        content = self.read(counts_name(day))
        return set() if content is None else {sha256(content)}

    def _checksum_lines(self, name: str) -> list[tuple[date, str]]:
        text = (self.read(name) or b"").decode(errors="replace")
        lines = re.findall(r"(?m)^([0-9a-f]{64})  (\d{4}-\d\d-\d\d)\.tsv$", text)
        return [(date.fromisoformat(day), checksum) for checksum, day in lines]
