"""A numbered version of a day or a period: its tables, verdict and receipt."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import ClassVar, Self, TypeVar

from dp_pageviews.dataset.cells_metadata import CellsMetadata
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import METADATA_TYPES
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata, SummedDay
from dp_pageviews.inputs.countries import still_allowed
from dp_pageviews.ledger.records import Record, Verdict
from dp_pageviews.ledger.tables import MAIN_TABLE, StoredTable, file_names
from dp_pageviews.policy.eras import today
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.periods import Period, ReleaseKey
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import sha256

COUNTS, METADATA = file_names(MAIN_TABLE)
RECORD = "record.json"
VERDICT = "verdict.json"
RECEIPT = "published.json"
TRUTH = "truth"
REPORT = "report"
KEPT = "kept"
KEPT_PAGES = f"{KEPT}/pages.parquet"
"""A draw has its noisy counts for as long as this file is there."""
DAILY_COUNTS = f"{TRUTH}/terms.parquet"
"""In a roll-up: each day's noisy count of its rows, and whether each row had a view."""


DrawsOfDay = Callable[[date], Sequence["Draw"]]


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
        """What the gate said. None until it is validated."""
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

    NOUN: ClassVar[str]
    """Its name in messages, and in the name of its folder."""
    ROOT: ClassVar[str]
    """The folder of private/ that holds this kind."""
    LAST_FILE: ClassVar[str]
    """The file that a commit writes last."""
    REMADE_BY: ClassVar[str]
    """The command that makes another version."""

    @classmethod
    @abstractmethod
    def from_last_file(cls, path: Location, content: bytes) -> Self: ...

    @property
    @abstractmethod
    def key(self) -> ReleaseKey: ...

    @property
    @abstractmethod
    def number(self) -> int: ...

    @property
    @abstractmethod
    def id(self) -> str:
        """The name under which it is claimed. It never depends on the counts."""

    @property
    @abstractmethod
    def main_table(self) -> StoredTable[CellsMetadata]: ...

    @property
    def tables(self) -> list[StoredTable[FileMetadata]]:
        """The main table comes first."""
        return [self.main_table]

    @abstractmethod
    def draws_behind(self, draws_of: DrawsOfDay) -> list["Draw"]:
        """Returns the draws whose noise it shows, as far as the ledger has them."""

    @abstractmethod
    def allowed_countries(self, settings: Settings, draws_of: DrawsOfDay) -> set[str]:
        """Returns the countries that it may show, as the protection lists stand now."""

    @property
    def sha256(self) -> str:
        """The checksum of its main table, as that was committed."""
        return self.main_table.sha256

    @property
    def is_intact(self) -> bool:
        return all(table.is_intact for table in self.tables)

    def counts(self) -> bytes:
        """Returns the main table's TSV. Raises ValidationError if it has changed."""
        return self.main_table.counts()

    def metadata_bytes(self) -> bytes:
        return self.main_table.metadata_bytes()

    def metadata(self) -> CellsMetadata:
        return self.main_table.metadata()


@dataclass(frozen=True)
class Draw(Version):
    """One sampling of a day's noise."""

    NOUN = "draw"
    ROOT = "ledger"
    LAST_FILE = RECORD
    REMADE_BY = "redraw"

    record: Record

    @classmethod
    def from_last_file(cls, path: Location, content: bytes) -> Self:
        return cls(path, Record.from_bytes(content, path / RECORD))

    @property
    def key(self) -> date:
        return self.record.day

    @property
    def number(self) -> int:
        return self.record.number

    @property
    def id(self) -> str:
        """Before version 0.4 a draw had no id. Its time, to the microsecond, takes that place."""
        return self.record.draw_id or id_from(self.record.drawn_at.isoformat())

    @property
    def cost(self) -> Cost:
        return Cost.of(self.record.mechanism, self.number, self.id)

    def as_summed(self) -> SummedDay:
        """Returns the draw as a roll-up's JSON names it."""
        is_from_hourly = self.record.era == "current" and not self.record.mechanism.is_gaussian
        return SummedDay(
            day=self.key,
            draw=self.number,
            sha256=self.sha256,
            method="historical" if is_from_hourly else self.record.era,
            draw_id=self.id,
        )

    def is_summed_as(self, summed: SummedDay) -> bool:
        if summed.draw_id:
            return summed.draw_id == self.id
        is_alike = (summed.draw, summed.sha256) == (self.number, self.sha256)
        return is_alike and self.record.draw_id is None

    @property
    def main_table(self) -> StoredTable[Metadata]:
        record = self.record
        return StoredTable(MAIN_TABLE, self.path, Metadata, record.sha256, record.metadata_sha256)

    @property
    def tables(self) -> list[StoredTable[FileMetadata]]:
        tables = super().tables
        for table in self.record.other_tables:
            kind = METADATA_TYPES[table.dataset]
            tables.append(
                StoredTable(table.name, self.path, kind, table.sha256, table.metadata_sha256)
            )
        return tables

    def metadata(self) -> Metadata:
        """Returns the main table's JSON. Raises ValidationError if it has changed."""
        return self.main_table.metadata()

    def draws_behind(self, draws_of: DrawsOfDay) -> list["Draw"]:
        return [self]

    def allowed_countries(self, settings: Settings, draws_of: DrawsOfDay) -> set[str]:
        return still_allowed(settings, self.key, self.record.mechanism)


@dataclass(frozen=True)
class Rollup(Version):
    """A sum of the noisy counts of a period's days. It has no noise of its own."""

    NOUN = "version"
    ROOT = "rollups"
    LAST_FILE = METADATA
    REMADE_BY = "rollup"

    stored_metadata: RollupMetadata

    @classmethod
    def from_last_file(cls, path: Location, content: bytes) -> Self:
        return cls(path, RollupMetadata.from_bytes(content, path / METADATA))

    @property
    def key(self) -> Period:
        return self.stored_metadata.key

    @property
    def number(self) -> int:
        return self.stored_metadata.version

    @property
    def id(self) -> str:
        """Sums of the same draws are the same sums."""
        draws = [day.draw_id or day.sha256 for day in self.stored_metadata.days]
        return id_from(f"{self.key.key} {self.number} {' '.join(draws)}")

    @property
    def main_table(self) -> StoredTable[RollupMetadata]:
        return StoredTable(MAIN_TABLE, self.path, RollupMetadata, self.stored_metadata.sha256, None)

    def metadata(self) -> RollupMetadata:
        return self.stored_metadata

    def draws_behind(self, draws_of: DrawsOfDay) -> list[Draw]:
        found = []
        for summed in self.stored_metadata.days:
            found += [draw for draw in draws_of(summed.day) if draw.is_summed_as(summed)]
        return found

    def allowed_countries(self, settings: Settings, draws_of: DrawsOfDay) -> set[str]:
        return countries_allowed_in_sum(settings, self.draws_behind(draws_of))


def countries_allowed_in_sum(settings: Settings, draws: Sequence[Draw]) -> set[str]:
    """A country must be allowed on each of the days, and today."""
    allowed = []
    for draw in draws:
        mechanism = draw.record.mechanism
        if not settings.rollups.risk_tiers:
            mechanism = mechanism.model_copy(update={"tiers": mechanism.tiers[:1]})
        allowed.append(still_allowed(settings, draw.key, mechanism))
        allowed.append(still_allowed(settings, today(), mechanism))
    return set.intersection(*allowed) if allowed else set()


def version_type(key: ReleaseKey) -> type[Draw] | type[Rollup]:
    return Rollup if isinstance(key, Period) else Draw


def id_from(text: str) -> str:
    return sha256(text.encode())[:32]


V = TypeVar("V", bound=Version)


def last_published(versions: Sequence[V]) -> V | None:
    for version in reversed(versions):
        if version.is_published:
            return version
    return None
