"""What the JSON beside any published file offers, whatever kind of file it is."""

import builtins
import io
from abc import abstractmethod
from collections.abc import Sequence, Set
from datetime import date, datetime
from typing import TYPE_CHECKING, Annotated, NamedTuple, Self

from dp_pageviews.dataset.columns import Column
from dp_pageviews.dataset.origin import Credit
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.policy.value import OMITTED_IF_EMPTY
from dp_pageviews.storage.stored import Stored, sha256

SiteName = Annotated[str | None, OMITTED_IF_EMPTY]
"""Only a site's files have this key."""
ChecksOutsideDelta = Annotated[tuple[str, ...], OMITTED_IF_EMPTY]
"""The operator's own bounds that could have stopped the file. The stated δ does not cover them."""
WithdrawnAt = Annotated[datetime | None, OMITTED_IF_EMPTY]
CountriesLeftOut = Annotated[tuple[str, ...], OMITTED_IF_EMPTY]
"""Those that the file would cover, but that are withdrawn or have become protected."""


class PageOfRow(NamedTuple):
    project: str
    page_id: str
    """May be empty."""
    title: str


def lines_of(counts: bytes) -> list[bytes]:
    """Returns each line with its line end. Only a line feed ends a line."""
    return io.BytesIO(counts).readlines()


def fields_of(line: bytes) -> list[str]:
    return line.decode(errors="replace").rstrip("\r\n").split("\t")


class FileMetadata(Stored):
    if TYPE_CHECKING:  # Each kind declares these keys itself, in the order of its format.
        dataset: str
        synthetic: bool
        columns: tuple[str, ...]
        rows: int
        bytes: int
        sha256: str
        countries: dict[str, str]
        site: SiteName = None
        checks_outside_delta: ChecksOutsideDelta = ()
        withdrawn_at: WithdrawnAt = None
        rows_withdrawn_at: WithdrawnAt = None
        countries_left_out: CountriesLeftOut = ()

    @property
    @abstractmethod
    def key(self) -> ReleaseKey: ...

    @property
    @abstractmethod
    def number(self) -> int:
        """The number of its draw, or of its version."""

    @property
    @abstractmethod
    def counts_flagged_views(self) -> bool: ...

    @property
    def shown_countries(self) -> set[str]:
        """The countries of which the file may have a count."""
        return set(self.countries)

    @property
    @abstractmethod
    def shown_draws(self) -> list[tuple[date, int]]:
        """The day and number of each draw whose noise the file shows."""

    @classmethod
    @abstractmethod
    def page_of(cls, fields: Sequence[str]) -> PageOfRow | None:
        """Returns the row's page, or None if the row is about no page."""

    @classmethod
    @abstractmethod
    def country_of(cls, fields: Sequence[str]) -> str | None:
        """Returns the row's country, or None if the row is about no country."""

    @classmethod
    def rows_that_may_name(cls, counts: builtins.bytes, names: Set[str]) -> dict[int, list[str]]:
        """Returns rows by the index of their line, each as its fields.

        They include every row whose country code, page id or title is among `names`.
        """
        return {index: fields_of(line) for index, line in enumerate(lines_of(counts))}

    def updated(self, **changes: object) -> Self:
        """An older file gets the latest format only if it needs `countries_left_out`."""
        changed = super().updated(**changes)
        if changed.countries_left_out or changed.format_version == self.format_version:
            return changed
        return changed.model_copy(update={"format_version": changed.format_version - 1})

    def describing(self, counts: builtins.bytes) -> Self:
        """Returns the JSON of the file that is left when rows are taken out."""
        return self.updated(rows=counts.count(b"\n"), bytes=len(counts), sha256=sha256(counts))

    def without_countries(self, codes: Set[str]) -> Self:
        """It names each that the file covers, whether or not that had a row."""
        left_out = self.countries.keys() & codes
        if not left_out:
            return self
        return self.updated(
            countries={code: name for code, name in self.countries.items() if code not in codes},
            countries_left_out=tuple(sorted({*self.countries_left_out, *left_out})),
        )

    @abstractmethod
    def described_columns(self, *, by_title: bool) -> list[Column]: ...

    @abstractmethod
    def notes(self) -> list[str]:
        """Returns the remarks for the file's row in the index."""

    @property
    def credit(self) -> Credit | None:
        """The other publisher who made the file, or None if we made it."""
        return None

    @property
    def has_other_layout(self) -> bool:
        """Whether its columns differ from those that we write in its dataset."""
        return False

    @property
    def own_draw_id(self) -> str | None:
        """The draw's id. A sum of draws has none, and nor has an old file."""
        return None

    @property
    def stated_costs(self) -> Sequence[Cost]:
        """The draws whose cost it states. Empty if it states no guarantee of its own."""
        return ()

    @property
    def stated_total(self) -> tuple[Budget, str] | None:
        """The cost of those draws, and its unit."""
        return None

    def with_costs(self, costs: Sequence[Cost]) -> Self:
        """Returns the JSON with the guarantee of these draws."""
        return self
