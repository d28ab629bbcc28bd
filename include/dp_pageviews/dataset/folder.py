"""One dataset's folder in the download area."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Generic, TypeVar, overload

from dp_pageviews.dataset.cells_metadata import CellsMetadata
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.dataset.totals_metadata import TOTALS, TotalsMetadata
from dp_pageviews.policy.eras import CURRENT, ERAS
from dp_pageviews.policy.periods import (
    KINDS,
    ReleaseKey,
    dataset_name,
    dataset_of,
    days_among,
    key_with_id,
)
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.store import FileInfo
from dp_pageviews.storage.stored import sha256

CHECKSUMS = "SHA256SUMS"
_PUBLISHED = re.compile(r"\d{4}-[-W\d]+\.(tsv|json|parquet)|claims/[^/]+/\d+\.json")

METADATA_TYPES: dict[str, type[FileMetadata]] = {
    **{era.dataset: Metadata for era in ERAS},
    **{dataset_of(era, kind): RollupMetadata for era in ERAS for kind in KINDS},
    TOTALS: TotalsMetadata,
}
"""Every dataset, with the kind of JSON that its files have."""

M_co = TypeVar("M_co", bound=FileMetadata, covariant=True)


@dataclass(frozen=True)
class DatasetFolder(Generic[M_co]):
    path: Location
    metadata_type: type[M_co]

    @overload
    @staticmethod
    def of(settings: Settings, key: date) -> "DatasetFolder[Metadata]": ...

    @overload
    @staticmethod
    def of(settings: Settings, key: ReleaseKey) -> "DatasetFolder[CellsMetadata]": ...

    @staticmethod
    def of(settings: Settings, key: ReleaseKey) -> "DatasetFolder[FileMetadata]":
        """The one with the key's counts by page and country."""
        return DatasetFolder.named(settings, dataset_name(key))

    @staticmethod
    def newest_day(settings: Settings) -> Metadata | None:
        """Returns the JSON of the current era's last published day."""
        folder = DatasetFolder.of(settings, CURRENT.first_day)
        names = [name for name, _ in folder.checksums()]
        return folder.metadata(max(names)) if names else None

    @staticmethod
    def all_of(settings: Settings, key: ReleaseKey) -> "list[DatasetFolder[FileMetadata]]":
        """One for each table that a version of the key can have."""
        folders: list[DatasetFolder[FileMetadata]] = [DatasetFolder.of(settings, key)]
        if dataset_name(key) == CURRENT.dataset:
            folders.append(DatasetFolder.named(settings, TOTALS))
        return folders

    @staticmethod
    def named(settings: Settings, dataset: str) -> "DatasetFolder[FileMetadata]":
        return DatasetFolder(settings.public_root / dataset, METADATA_TYPES[dataset])

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def has_cells(self) -> bool:
        """Whether it has counts by page and country. Those stand for their day or period."""
        return issubclass(self.metadata_type, CellsMetadata)

    def read(self, name: str) -> bytes | None:
        """Returns None only if there is no such file.

        Taking an outage for that could allow a redraw.
        """
        return files.read(self.path / name)

    def counts_matching(self, key: ReleaseKey | str, checksum: str) -> bytes | None:
        """Returns the key's TSV, or None if it is missing or has another checksum."""
        content = self.read(f"{key}.tsv")
        if content is None or sha256(content) != checksum:
            return None
        return content

    def write(self, name: str, content: bytes) -> None:
        """A reader sees the old file or the whole new one."""
        files.replace(self.path / name, content)

    def update(self, name: str, content: bytes) -> None:
        if self.read(name) != content:
            self.write(name, content)

    def listing(self) -> dict[str, FileInfo]:
        """Lists the published files and the journals, but not the indexes."""
        return {
            file.name: file for file in files.walk(self.path) if _PUBLISHED.fullmatch(file.name)
        }

    def key_named(self, name: str) -> ReleaseKey | None:
        """Returns the day or the period of this name, or None, as for a stray file."""
        key = key_with_id(name) or key_with_id(f"{self.name}/{name}")
        own_name = CURRENT.dataset if self.name == TOTALS else self.name
        return key if key and dataset_name(key) == own_name else None

    def keys_in(self, listing: Iterable[str]) -> list[ReleaseKey]:
        """Returns the days or periods that have a TSV, oldest first."""
        names = sorted(name.removesuffix(".tsv") for name in listing if name.endswith(".tsv"))
        return list(filter(None, map(self.key_named, names)))

    def checksums(self) -> list[tuple[str, str]]:
        """The name of each day or period in SHA256SUMS, with its checksum."""
        text = (self.read(CHECKSUMS) or b"").decode(errors="replace")
        found = re.findall(r"(?m)^([0-9a-f]{64})  (\d{4}-[-W\d]+)\.tsv$", text)
        return [(name, checksum) for checksum, name in found]

    def metadata(self, key: ReleaseKey | str) -> M_co | None:
        """Returns the key's JSON, or None if it is missing or unreadable."""
        return self.metadata_type.load_if_readable(self.path / f"{key}.json")


def folders_in_area(settings: Settings) -> list[DatasetFolder[FileMetadata]]:
    """Daily datasets come before roll-ups."""
    present = files.names(settings.public_root)
    return [DatasetFolder.named(settings, name) for name in METADATA_TYPES if name in present]


def days_without_json(settings: Settings) -> list[date]:
    keys: set[ReleaseKey] = set()
    for folder in folders_in_area(settings):
        listing = folder.listing()
        keys.update(key for key in folder.keys_in(listing) if f"{key}.json" not in listing)
    return days_among(keys)


def counts_name(day: ReleaseKey) -> str:
    return f"{dataset_name(day)}/{day}.tsv"


def published_tsv(settings: Settings, key: ReleaseKey) -> Location:
    return settings.public_root / counts_name(key)


def checksum_lines(lines: Iterable[tuple[object, str]]) -> bytes:
    return "".join(f"{checksum}  {name}.tsv\n" for name, checksum in lines).encode()
