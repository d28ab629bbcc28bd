"""A mechanism's guarantee in Tumult Analytics' terms."""

from tmlt.analytics import AddMaxRows, AddMaxRowsInMaxGroups, PureDPBudget, RhoZCDPBudget
from tmlt.core.utils.exact_number import ExactNumber

from dp_pageviews.policy.mechanism import Mechanism

PrivacyBudget = RhoZCDPBudget | PureDPBudget
ProtectedChange = AddMaxRowsInMaxGroups | AddMaxRows


def protected_change(mechanism: Mechanism) -> ProtectedChange:
    """On a table with one row a view, whose `page` column joins project and page id."""
    if mechanism.is_gaussian:
        return AddMaxRowsInMaxGroups(
            "page", max_groups=mechanism.contribution_bound, max_rows_per_group=1
        )
    return AddMaxRows(mechanism.contribution_bound)


def privacy_budget(mechanism: Mechanism, amount: float | ExactNumber) -> PrivacyBudget:
    """Tumult rounds a float down. A Session does that to any budget, so it is given floats."""
    return RhoZCDPBudget(amount) if mechanism.is_gaussian else PureDPBudget(amount)
