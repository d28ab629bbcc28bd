"""How a period's last version stands to its days. The job and `status` both go by this."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date

from dp_pageviews.policy.periods import Period


@dataclass(frozen=True)
class Coverage:
    """Draws go by their checksums."""

    period: Period
    published: Mapping[date, str]
    kept: Collection[date]
    """The days whose noisy counts are there."""
    summed: Mapping[date, str]
    """By the last version, if there is one."""
    has_terms: bool
    """Whether that version still has each day's share of its rows."""

    @property
    def changed(self) -> list[date]:
        """Redrawn since the last version, or out since then with their noisy counts."""
        days = {*self.summed, *self.kept}
        return sorted(day for day in days if self.summed.get(day) != self.published.get(day))

    @property
    def from_terms(self) -> list[date]:
        return self._deleted if self.has_terms else []

    @property
    def lost(self) -> list[date]:
        """Rightly summed by the last version, and never to be summed again."""
        return [] if self.has_terms else self._deleted

    @property
    def summable(self) -> list[date]:
        return sorted({*self.kept, *self.from_terms})

    @property
    def gaps(self) -> list[date]:
        """The days that a new version would lack, unless the last one lacked them too."""
        return sorted(set(self.summed or self.period.days) - set(self.summable))

    @property
    def _deleted(self) -> list[date]:
        return sorted(set(self.summed) - set(self.changed) - set(self.kept))
