"""The space that the fast engine's measurement is defined on: counts, keyed by cell."""

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd
import pyarrow as pa
from tmlt.core.domains.base import Domain
from tmlt.core.exceptions import OutOfDomainError
from tmlt.core.metrics import AbsoluteDifference, ExactNumberMetric
from tmlt.core.utils.exact_number import ExactNumber

from dp_pageviews.policy.keys import CELL
from dp_pageviews.privacy.buckets import Bucketed, without_dictionaries

_COLUMNS = [*CELL, "views"]


@dataclass(frozen=True)
class CellCounts(Domain):
    """A vector of counts stored sparsely: a cell's count is the sum of its rows, if it has any."""

    @property
    def carrier_type(self) -> type:
        return Bucketed

    def validate(self, value: Any) -> None:
        if not {*_COLUMNS} <= {*value.schema.names}:
            raise OutOfDomainError(self, value, f"Not a table with the columns {_COLUMNS}.")


class CellDistance(ExactNumberMetric):
    """The L1 or L2 distance between two such vectors. The order of rows plays no part."""

    def __init__(self, power: Literal[1, 2]) -> None:
        self.power = power

    def __repr__(self) -> str:
        return f"CellDistance({self.power})"

    def validate(self, value: Any) -> None:
        AbsoluteDifference().validate(value)

    def compare(self, value1: Any, value2: Any) -> bool:
        return AbsoluteDifference().compare(value1, value2)

    def supports_domain(self, domain: Domain) -> bool:
        return isinstance(domain, CellCounts)

    def distance(self, value1: Any, value2: Any, domain: Domain) -> ExactNumber:
        """This is for audits: it brings both tables to the driver, and no release calls it."""
        self._validate_distance_arguments(value1, value2, domain)
        changes = _vector(value1).sub(_vector(value2), fill_value=0)
        total = ExactNumber(sum(abs(int(change)) ** self.power for change in changes))
        return total ** ExactNumber(f"1/{self.power}")


def _vector(counts: Bucketed) -> pd.Series:
    rows = without_dictionaries(pa.concat_tables(counts.tables.collect()))
    return rows.to_pandas().groupby(CELL)["views"].sum()
