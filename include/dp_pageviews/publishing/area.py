"""The download area: a folder or any fsspec URL."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import InputError
from dp_pageviews.policy.eras import era_of
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.url import Location, Url
from dp_pageviews.publishing.shelf import CHECKSUMS, Claim, History, Shelf
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.store import Entry
from dp_pageviews.storage.stored import sha256


def counts_name(day: date) -> str:
    return f"{era_of(day).dataset}/{day}.tsv"


def metadata_name(day: date) -> str:
    return f"{era_of(day).dataset}/{day}.json"


def parquet_name(day: date) -> str:
    return f"{era_of(day).dataset}/{day}.parquet"


class Area:
    def __init__(self, settings: Settings) -> None:
        self.settings, root = settings, settings.paths.public
        self.root: Location = (
            Url(root.rstrip("/"), settings.storage_options) if "://" in root else Path(root)
        )

    def url(self, name: str) -> str:
        return str(self.root / name)

    def read(self, name: str) -> bytes | None:
        """None only if there is no such file. Taking an outage for that could allow a redraw."""
        return files.read(self.root / name)

    def has(self, name: str) -> bool:
        return files.exists(self.root / name)

    def write(self, name: str, content: bytes) -> None:
        """A reader sees the old file or the whole new one."""
        files.replace(self.root / name, content)

    def update(self, name: str, content: bytes) -> None:
        if self.read(name) != content:
            self.write(name, content)

    def shelf(self, dataset: str) -> Shelf:
        return Shelf(self.root / dataset)

    def stamps(self, dataset: str) -> dict[date, str]:
        """The days that have a file, each with a text that changes when the file does."""
        return days_in(self.shelf(dataset).listing())

    def metadata(self, day: date) -> Metadata | None:
        """None if it is missing or unreadable."""
        try:
            return Metadata.from_bytes(self.read(metadata_name(day)) or b"", metadata_name(day))
        except InputError:
            return None

    def checksums(self, dataset: str) -> dict[date, str]:
        lines = self.shelf(dataset).lines_of(CHECKSUMS)
        return {date.fromisoformat(name): checksum for name, checksum in lines}

    def history(self, day: date) -> History:
        history = self.shelf(era_of(day).dataset).history(str(day))
        history.published = history.published or self._other_evidence(day)
        return history

    def remember(
        self, day: date, checksum: str, history: History | None = None, costs: Sequence[Cost] = ()
    ) -> bool:
        """Claim the day for a draw, for good. Returns False if a rival was first."""
        claim = Claim(sha256=checksum, costs=tuple(costs))
        return self.shelf(era_of(day).dataset).claim(str(day), claim, history or self.history(day))

    def ever_published(self, day: date) -> set[str]:
        return self.history(day).published

    def has_file(self, day: date) -> bool:
        return self.has(counts_name(day))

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


def days_in(listing: Mapping[str, Entry]) -> dict[date, str]:
    return {
        date.fromisoformat(name[:10]): entry.stamp
        for name, entry in listing.items()
        if re.fullmatch(r"\d{4}-\d\d-\d\d\.tsv", name)
    }
