"""The one rule for what a period needs. The scheduler, the job and `status` all follow it."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date

from dp_pageviews.errors import UsageError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.facts import Facts, LedgerListing, list_ledger, read_facts
from dp_pageviews.ledger.versions import KEPT_PAGES, RECEIPT
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.policy.eras import today
from dp_pageviews.policy.periods import (
    Period,
    ReleaseKey,
    days_among,
    period_of,
    periods_among,
    periods_named,
)
from dp_pageviews.settings import Settings


class RollupState:
    def __init__(self, period: Period, facts: Mapping[ReleaseKey, Facts]) -> None:
        """`facts` has what the ledger says of the period and its days."""
        self.period = period
        self.facts = facts.get(period, Facts())
        last = self.facts.latest
        summed = last.summed if last else {}
        self.published = {
            day: draw for day in period.days if day in facts and (draw := facts[day].published)
        }
        self.kept = [day for day, draw in self.published.items() if draw.has_noisy_counts]
        unchanged = {
            day for day, draw in self.published.items() if summed.get(day) in draw.references
        }
        self.changed = sorted({*summed, *self.kept} - unchanged)
        """Redrawn since the last version, or published since then with their noisy counts."""
        deleted = sorted(unchanged - {*self.kept})
        # Counts that are keyed on ids are of no use to a sum that must be keyed on titles.
        needs_titles = any(self.published[day].is_keyed_on_title for day in self.kept)
        can_reuse = bool(
            last and last.has_noisy_counts and (last.is_keyed_on_title or not needs_titles)
        )
        self.reused = deleted if can_reuse else []
        """Their noisy counts are deleted, but the last version still has those of its own rows."""
        self.lost = [] if can_reuse else deleted
        """Summed by the last version, and never to be summed again."""
        self.summable = sorted({*self.kept, *self.reused})
        self.withdrawn = [day for day in period.days if day in facts and facts[day].is_withdrawn]
        self.gaps = sorted(set(summed or period.days) - {*self.summable, *self.withdrawn})
        """The days that a new version would lack, unless they are withdrawn or were lacking."""

    @property
    def is_final(self) -> bool:
        return bool(self.facts.published and self.lost)

    @property
    def stays_down(self) -> bool:
        """It sums a withdrawn day, and cannot be made without it."""
        return self.facts.is_withdrawn and bool(self.lost or not self.summable)

    @property
    def is_due(self) -> bool:
        """`rollup` would make a version now, or finish one."""
        if self.stays_down:
            return False
        if self.changed:
            return not self.gaps
        last = self.facts.latest
        return bool(last and not last.is_published and (last.has_noisy_counts or last.has_passed))

    @property
    def is_stuck(self) -> bool:
        """A day is published without its noisy counts, so the period needs an operator."""
        are_gaps_published = all(day in self.published for day in self.gaps)
        is_over = self.is_final or self.stays_down
        return bool(self.changed and self.gaps and are_gaps_published and not is_over)


def read_rollup_states(
    settings: Settings, periods: Sequence[Period], listing: LedgerListing | None = None
) -> list[RollupState]:
    keys: set[ReleaseKey] = {*periods, *(day for period in periods for day in period.days)}
    listing = list_ledger(settings, keys) if listing is None else listing
    facts = {key: read_facts(Ledger(settings), key, listing.get(key, ())) for key in keys}
    withdrawals = Withdrawals(settings)
    facts = {key: each.marked(key, withdrawals) for key, each in facts.items()}
    return [RollupState(period, facts) for period in periods]


def due_periods(settings: Settings) -> list[Period]:
    """Returns the periods that are due, by the ledger itself and never by a cache.

    Only periods that may be due are read.
    """
    if not (kinds := settings.rollups.periods):
        return []
    listing = list_ledger(settings)
    days = Withdrawals(settings).days | _days_with_noisy_counts(listing)
    periods = {period_of(day, kind) for day in days for kind in kinds}
    for period in periods_among(listing):
        if period.kind in kinds and _has_unpublished_version(listing[period]):
            periods.add(period)
    states = read_rollup_states(settings, periods_among(periods), listing)
    return [state.period for state in states if state.is_due]


def _days_with_noisy_counts(listing: LedgerListing) -> set[date]:
    days = days_among(listing)
    return {day for day in days if any(name.endswith(KEPT_PAGES) for name in listing[day])}


def _has_unpublished_version(names: Collection[str]) -> bool:
    versions = {name.partition("/")[0] for name in names}
    return any(f"{version}/{RECEIPT}" not in names for version in versions)


def rollable_periods(settings: Settings, period: Period | str) -> list[Period]:
    """A name stands for two where it spans two eras: those of them that have a drawn day."""
    try:
        periods = periods_named(period) if isinstance(period, str) else [period]
    except ValueError as error:
        raise UsageError(str(error)) from None
    if periods[0].kind not in settings.rollups.periods:
        raise UsageError(f"Roll-ups by {periods[0].kind} are off. Turn them on in rollups.periods.")
    if periods[-1].last_day >= today():
        raise UsageError(f"{period} is not over yet in UTC.")
    if len(periods) == 1:
        return periods
    drawn = set(Ledger(settings).days())
    return [each for each in periods if drawn & set(each.days)] or periods
