"""A numbered version of a day or a period: its counts, metadata, verdict and receipt."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.errors import ValidationError
from dp_pageviews.policy.periods import Period, ReleaseKey
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import Stored, sha256

COUNTS, METADATA, VERDICT, RECEIPT = "counts.tsv", "metadata.json", "verdict.json", "published.json"
RECORD, TRUTH, REPORT, KEPT = "record.json", "truth", "report", "kept"
KEPT_PAGES = f"{KEPT}/pages.parquet"
"""A draw has its noisy counts for as long as this file is there."""
DAILY_COUNTS = f"{TRUTH}/terms.parquet"
"""In a roll-up: each day's noisy count of its rows, and whether each row had a view."""

Outcome = Literal["passed", "warning", "failed"]


class Verdict(Stored):
    """What the gate said of these bytes. Names only: the figures are in the report."""

    format_version: int = 2
    sha256: str
    checked_at: datetime
    checks: dict[str, Outcome]
    # Version 1 ends here.
    checks_outside_delta: tuple[str, ...] = ()
    """The operator's own `fail` bounds, in this validation or in any earlier one."""

    def named(self, outcome: Outcome) -> list[str]:
        return [name for name, found in self.checks.items() if found == outcome]

    @property
    def passed(self) -> bool:
        return bool(self.checks) and not self.named("failed")


class Receipt(Stored):
    published_at: datetime


@dataclass(frozen=True)
class VersionFolder:
    """Only `truth`, `report` and `kept` hold what is not public."""

    path: Location

    @property
    def record_file(self) -> Location:
        return self.path / RECORD

    @property
    def counts_file(self) -> Location:
        return self.path / COUNTS

    @property
    def metadata_file(self) -> Location:
        return self.path / METADATA

    @property
    def verdict_file(self) -> Location:
        return self.path / VERDICT

    @property
    def receipt_file(self) -> Location:
        return self.path / RECEIPT

    @property
    def truth(self) -> Location:
        return self.path / TRUTH

    @property
    def kept(self) -> Location:
        return self.path / KEPT

    @property
    def report(self) -> Location:
        return self.path / REPORT

    @property
    def verdict(self) -> Verdict | None:
        return Verdict.load(self.verdict_file)

    @property
    def has_passed(self) -> bool:
        return (verdict := self.verdict) is not None and verdict.passed

    @property
    def is_published(self) -> bool:
        return files.exists(self.receipt_file)


@dataclass(frozen=True)
class Version(VersionFolder, ABC):
    """A day's draw, or a period's roll-up."""

    @property
    @abstractmethod
    def key(self) -> ReleaseKey: ...

    @property
    @abstractmethod
    def number(self) -> int: ...

    @property
    @abstractmethod
    def sha256(self) -> str:
        """Of its counts, as they were committed."""

    @property
    @abstractmethod
    def id(self) -> str:
        """The name under which it is claimed. It never depends on the counts."""

    @abstractmethod
    def is_named_by(self, checksum: str) -> bool:
        """Whether a file with this checksum must be this version's, and no other's."""

    @abstractmethod
    def metadata(self) -> Metadata | RollupMetadata: ...

    def counts(self) -> bytes:
        return read_unchanged(self.counts_file, self.sha256)

    @property
    def is_intact(self) -> bool:
        return sha256(files.read(self.counts_file) or b"") == self.sha256


@dataclass(frozen=True)
class Rollup(Version):
    period: Period
    stored_metadata: RollupMetadata

    @property
    def key(self) -> Period:
        return self.period

    @property
    def number(self) -> int:
        return self.stored_metadata.version

    @property
    def sha256(self) -> str:
        return self.stored_metadata.sha256

    @property
    def id(self) -> str:
        """Sums of the same draws are the same sums."""
        draws = [day.draw_id or day.sha256 for day in self.stored_metadata.days]
        return id_from(f"{self.period.key} {self.number} {' '.join(draws)}")

    def is_named_by(self, checksum: str) -> bool:
        return checksum == self.sha256

    def metadata(self) -> RollupMetadata:
        return self.stored_metadata


def id_from(text: str) -> str:
    return sha256(text.encode())[:32]


def read_unchanged(path: Location, checksum: str) -> bytes:
    content = files.read(path)
    if content is None or sha256(content) != checksum:
        raise ValidationError(f"{path} is gone or is not what was drawn. Restore it from a backup.")
    return content


def last_published(versions: Sequence[Version]) -> Version | None:
    return next((version for version in reversed(versions) if version.is_published), None)
