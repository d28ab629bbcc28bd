"""One dataset's folder in the download area."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.errors import InputError
from dp_pageviews.policy.periods import ReleaseKey, dataset_name
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.store import FileInfo

CHECKSUMS = "SHA256SUMS"
_PUBLISHED = re.compile(r"\d{4}-[-W\d]+\.(tsv|json|parquet)|claims/[^/]+/\d+\.json")

Line = tuple[str, str]
"""The name of a day or a period, and a checksum of its file."""


@dataclass(frozen=True)
class DatasetFolder:
    path: Location

    @classmethod
    def of(cls, settings: Settings, key: ReleaseKey) -> Self:
        return cls(settings.public_root / dataset_name(key))

    def read(self, name: str) -> bytes | None:
        """None only if there is no such file. Taking an outage for that could allow a redraw."""
        return files.read(self.path / name)

    def write(self, name: str, content: bytes) -> None:
        """A reader sees the old file or the whole new one."""
        files.replace(self.path / name, content)

    def update(self, name: str, content: bytes) -> None:
        if self.read(name) != content:
            self.write(name, content)

    def listing(self) -> dict[str, FileInfo]:
        """Without the indexes, which are made from these."""
        return {
            file.name: file for file in files.walk(self.path) if _PUBLISHED.fullmatch(file.name)
        }

    def checksums(self, file: str = CHECKSUMS) -> list[Line]:
        text = (self.read(file) or b"").decode(errors="replace")
        found = re.findall(r"(?m)^([0-9a-f]{64})  (\d{4}-[-W\d]+)\.tsv$", text)
        return [(name, checksum) for checksum, name in found]

    def metadata(self, key: ReleaseKey | str) -> Any:
        """A Metadata or a RollupMetadata. None if it is missing or unreadable."""
        kind = RollupMetadata if self.path.name.endswith("ly") else Metadata
        with suppress(InputError):
            return kind.load(self.path / f"{key}.json")
        return None


def counts_name(day: ReleaseKey) -> str:
    return f"{dataset_name(day)}/{day}.tsv"


def published_tsv(settings: Settings, key: ReleaseKey) -> Location:
    return settings.public_root / counts_name(key)


def checksum_lines(lines: Iterable[tuple[object, str]]) -> bytes:
    return "".join(f"{checksum}  {name}.tsv\n" for name, checksum in lines).encode()
