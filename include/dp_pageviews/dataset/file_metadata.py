"""What the JSON beside any published file offers, whatever kind of file it is."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Self

from dp_pageviews.dataset.columns import Column
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.policy.value import OMITTED_IF_EMPTY
from dp_pageviews.storage.stored import Stored

SiteName = Annotated[str | None, OMITTED_IF_EMPTY]
"""Only a site's files have this key."""
ChecksOutsideDelta = Annotated[tuple[str, ...], OMITTED_IF_EMPTY]
"""The operator's own bounds that could have stopped the file. The stated δ does not cover them."""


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

    @property
    @abstractmethod
    def key(self) -> ReleaseKey: ...

    @property
    @abstractmethod
    def number(self) -> int:
        """Of its draw, or of its version."""

    @property
    @abstractmethod
    def counts_flagged_views(self) -> bool: ...

    @property
    def shown_countries(self) -> set[str]:
        """Those of which the file may have a count."""
        return set(self.countries)

    @abstractmethod
    def described_columns(self, *, by_title: bool) -> list[Column]: ...

    @abstractmethod
    def notes(self) -> list[str]:
        """For the file's row in the index."""

    @property
    def own_draw_id(self) -> str | None:
        """None for a sum of draws, and before version 0.4."""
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
        """With the guarantee of these draws."""
        return self
