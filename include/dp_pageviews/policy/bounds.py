"""Accuracy that a release is held to."""

from collections.abc import Set
from typing import Annotated

from pydantic import Field

from dp_pageviews.policy.eras import EraName
from dp_pageviews.policy.value import Value

Share = Annotated[float, Field(ge=0, le=1)]

TOP = 1000  # Cells, for the drop rate in the top.
# The paper counts the countries whose spurious rate is above this.
COUNTRY_SPURIOUS_RATE = 0.03


class Bounds(Value):
    """A bound that is not set is not checked."""

    spurious_rate: Share | None = None
    drop_rate: Share | None = None
    top_1000_drop_rate: Share | None = None
    within_50: Share | None = None
    spurious_countries: Annotated[int, Field(ge=0)] | None = None

    def over(self, defaults: "Bounds", *, written: Set[str] = frozenset()) -> "Bounds":
        """Returns these bounds with the defaults filled in.

        `model_fields_set` still names only those that were set, here or in `written`.
        """
        values = defaults.model_dump() | self.model_dump(exclude_unset=True)
        return Bounds.model_construct(_fields_set={*self.model_fields_set, *written}, **values)


# The paper's Outcomes section. Missing one by more than the noise explains is a warning.
PAPER_FIGURES: dict[EraName, Bounds] = {
    "current": Bounds(spurious_rate=0.0001, drop_rate=0.001, within_50=0.95, spurious_countries=3),
    "historical": Bounds(spurious_rate=0.001, drop_rate=0.03, top_1000_drop_rate=0.08),
    "pre_2017": Bounds(spurious_rate=0.2, drop_rate=0.03, top_1000_drop_rate=0.4),
}

# Passing one by more than chance explains is a failure.
HARD_BOUNDS: dict[EraName, Bounds] = {
    "current": Bounds(spurious_rate=0.001, drop_rate=0.01, within_50=0.9),
    "historical": Bounds(spurious_rate=0.01, drop_rate=0.15, within_50=0.9),
    "pre_2017": Bounds(spurious_rate=0.4, drop_rate=0.15, within_50=0.5),
}
