"""What there is of a day's private table, from listings alone."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.partition_files import PartitionFiles
from dp_pageviews.storage.files import File


@dataclass(frozen=True)
class DayListing:
    where: str
    hours: dict[int, PartitionFiles]
    refused: list[str] = field(default_factory=list)
    is_synthetic: bool = False
    catalog_table: str | None = None
    """This is set if the rows are not in plain Parquet files, so that Spark must read them."""

    @property
    def data(self) -> list[tuple[int, File]]:
        return [(hour, file) for hour in sorted(self.hours) for file in self.hours[hour].data]

    @property
    def has_data(self) -> bool:
        return bool(self.data or (self.catalog_table and self.hours))

    @property
    def unmarked(self) -> list[int]:
        return [h for h in layout.HOURS if h not in self.hours or not self.hours[h].is_marked]


@dataclass(frozen=True)
class Fingerprint:
    named: str
    content: str
    """It stays the same if a file is renamed."""


@dataclass(frozen=True)
class InputState:
    """What one listing shows of all the files that a day is drawn from."""

    stamp: str
    """It changes whenever a file is touched."""
    files: Sequence[File]
    """This is empty while the input is incomplete, as when it is expiring."""

    def fingerprint(self) -> Fingerprint:
        return fingerprint_of((file, file.tail()) for file in self.files)


def state_of(listing: DayListing, public: Sequence[File], *, is_whole: bool) -> InputState:
    """`public` are the files that go with the table, such as the dump."""
    numbered = [(-1, file) for file in public] + listing.data
    entries = [(hour, file.info.name, file.info.stamp) for hour, file in numbered]
    stamp = hashlib.sha256(repr(entries).encode()).hexdigest()
    if not (is_whole and listing.data):
        return InputState(stamp, files=[])
    return InputState(stamp, [file for _, file in numbered])


def fingerprint_of(tails: Iterable[tuple[File, bytes]]) -> Fingerprint:
    """Hashes each file's name, size and end: the dump, then the data by hour and name.

    A copy of the same data keeps its fingerprint, and nothing large is read.
    """
    named = hashlib.sha256()
    contents = []
    for file, tail in tails:
        name = f"{file.location.parent.name}/{file.location.name}"
        named.update(f"{name} {file.info.size}\n".encode(errors="surrogateescape") + tail)
        contents.append(f"{file.info.size} {hashlib.sha256(tail).hexdigest()}")
    content = hashlib.sha256(" ".join(sorted(contents)).encode())
    return Fingerprint(named.hexdigest(), content.hexdigest())
