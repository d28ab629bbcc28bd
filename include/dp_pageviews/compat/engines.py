"""The engines as 0.1 offered them, in Tumult Analytics' terms."""

from pyspark.sql import DataFrame
from tmlt.analytics import AddMaxRowsInMaxGroups, RhoZCDPBudget
from tmlt.core.measurements.interactive_measurements import PrivacyAccountant
from tmlt.core.utils.exact_number import ExactNumber

from dp_pageviews.privacy.algorithm import engine_named
from dp_pageviews.privacy.fast import accountant_for
from dp_pageviews.privacy.terms import PrivacyBudget, ProtectedChange

ENGINES = {name: engine_named(name) for name in ("fast", "tumult")}


def open_accountant(
    counts: DataFrame, change: ProtectedChange, budget: PrivacyBudget
) -> PrivacyAccountant:
    if isinstance(change, AddMaxRowsInMaxGroups):
        distance = change.max_rows_per_group * ExactNumber(change.max_groups) ** ExactNumber("1/2")
    else:
        distance = ExactNumber(change.max_rows)
    is_zcdp = isinstance(budget, RhoZCDPBudget)
    return accountant_for(counts, distance, ExactNumber(budget.value), is_zcdp=is_zcdp)
