"""What the JSON of every table of a day's draw offers. Each states the cost of the whole day."""

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Self

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.stated_guarantee import guarantee_fields
from dp_pageviews.policy.guarantee import Cost, DrawId
from dp_pageviews.policy.mechanism import FOR_EACH_DOMAIN, Budget


class DrawMetadata(FileMetadata):
    if TYPE_CHECKING:  # Each kind declares these keys itself, in the order of its format.
        day: date
        draw: int
        draw_id: DrawId = None
        protects: str
        total_budget: Budget
        costs: tuple[Cost, ...] = ()

    @property
    def key(self) -> date:
        return self.day

    @property
    def number(self) -> int:
        return self.draw

    @property
    def shown_draws(self) -> list[tuple[date, int]]:
        return [(self.day, self.draw)]

    @property
    def own_draw_id(self) -> str | None:
        return self.draw_id

    @property
    def stated_costs(self) -> Sequence[Cost]:
        return self.costs

    @property
    def stated_total(self) -> tuple[Budget, str]:
        # A stored total must not look false only because its unit has the older wording.
        return self.total_budget, self.protects.replace(FOR_EACH_DOMAIN, "")

    def with_costs(self, costs: Sequence[Cost]) -> Self:
        return self.updated(**guarantee_fields(costs))
