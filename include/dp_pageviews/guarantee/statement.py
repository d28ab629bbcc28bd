"""The guarantee of a range of days, for a privacy officer. It counts every draw that is known."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area
from dp_pageviews.guarantee.journal import Journal
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.imports import imported_days
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.policy.periods import days_among, key_with_id
from dp_pageviews.policy.ranges import DayCost, RangeGuarantee, day_costs, range_guarantees
from dp_pageviews.settings import Settings


@dataclass
class Statement:
    first: date
    last: date
    costs: dict[date, list[DayCost]] = field(default_factory=dict)
    redrawn: list[date] = field(default_factory=list)
    imported: list[date] = field(default_factory=list)
    withdrawn: list[date] = field(default_factory=list)
    unpublished: list[date] = field(default_factory=list)
    """Days with a draw that has never been public."""
    assumed: list[date] = field(default_factory=list)
    """Days with a draw whose record is lost, and whose cost is an assumption."""
    outside_delta: list[date] = field(default_factory=list)
    """Days that were checked against the operator's own bounds."""

    @property
    def guarantees(self) -> list[RangeGuarantee]:
        return range_guarantees(self.costs)


def statement_for(settings: Settings, first: date, last: date) -> Statement:
    """Raises InputError if a day's records are damaged, since its cost is then not known."""
    statement = Statement(first, last)
    withdrawn = Withdrawals(settings).days
    for day in _known_days(settings):
        if first <= day <= last:
            _add_day(settings, statement, day, is_withdrawn=day in withdrawn)
    return statement


def _known_days(settings: Settings) -> Sequence[date]:
    days = {*Ledger(settings).days(), *imported_days(settings)}
    for folder in folders_in_area(settings):
        names = [name.removeprefix("claims/")[:10] for name in folder.listing()]
        days.update(days_among(key_with_id(name) for name in names))
    return sorted(days)


def _add_day(settings: Settings, statement: Statement, day: date, *, is_withdrawn: bool) -> None:
    draws = Ledger(settings, read_only=True).draws(day)
    journal = Journal(settings, day, draws)
    costs = journal.costs_with(draws)
    if not costs:
        return
    statement.costs[day] = day_costs(costs)
    public = DatasetFolder.of(settings, day).metadata(day)
    remarks = [
        (statement.redrawn, len(costs) > 1),
        (statement.imported, any(cost.imported for cost in costs)),
        (statement.withdrawn, is_withdrawn),
        (statement.unpublished, any(draw.id not in journal.shown for draw in draws)),
        (statement.assumed, any(cost.assumed for cost in costs)),
        (statement.outside_delta, public and public.checks_outside_delta),
    ]
    for days, applies in remarks:
        if applies:
            days.append(day)
