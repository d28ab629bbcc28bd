"""One named table of a version: the TSV that will be published, and its JSON."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.errors import ValidationError
from dp_pageviews.ledger.records import TableChecksums
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import sha256

MAIN_TABLE = "counts"
"""Counts by page and country, which every version has."""

M_co = TypeVar("M_co", bound=FileMetadata, covariant=True)


def file_names(table: str) -> tuple[str, str]:
    """Returns the names of its TSV and its JSON, in a version's folder."""
    return f"{table}.tsv", "metadata.json" if table == MAIN_TABLE else f"{table}.json"


@dataclass(frozen=True)
class NewTable:
    """A table that is about to be committed."""

    name: str
    counts: bytes
    metadata: FileMetadata

    def contents(self) -> dict[str, bytes]:
        tsv_name, json_name = file_names(self.name)
        return {tsv_name: self.counts, json_name: self.metadata.to_bytes()}

    def checksums(self) -> TableChecksums:
        return TableChecksums(
            name=self.name,
            dataset=self.metadata.dataset,
            sha256=sha256(self.counts),
            metadata_sha256=sha256(self.metadata.to_bytes()),
        )


@dataclass(frozen=True)
class StoredTable(Generic[M_co]):
    name: str
    folder: Location
    metadata_type: type[M_co]
    sha256: str
    metadata_sha256: str | None
    """A roll-up has none, since its JSON is its own record."""

    @property
    def counts_file(self) -> Location:
        return self.folder / file_names(self.name)[0]

    @property
    def metadata_file(self) -> Location:
        return self.folder / file_names(self.name)[1]

    @property
    def is_intact(self) -> bool:
        content = files.read(self.counts_file)
        return content is not None and sha256(content) == self.sha256

    def counts(self) -> bytes:
        return _read_unchanged(self.counts_file, self.sha256)

    def metadata_bytes(self) -> bytes:
        return _read_unchanged(self.metadata_file, self.metadata_sha256)

    def metadata(self) -> M_co:
        return self.metadata_type.from_bytes(self.metadata_bytes(), self.metadata_file)


def _read_unchanged(file: Location, checksum: str | None) -> bytes:
    content = files.read(file)
    if content is None or (checksum and sha256(content) != checksum):
        raise ValidationError(f"{file} is gone or is not what was drawn. Restore it from a backup.")
    return content
