"""What a day has cost. The download area is asked too, since a ledger can be lost or restored."""

from collections.abc import Sequence
from datetime import date

from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.release.area import Area
from dp_pageviews.release.ledger import Record


def uncounted_draws(area: Area, day: date, records: Sequence[Record]) -> int:
    """How many published draws of the day the last of `records` does not account for."""
    unknown = area.ever_published(day) - {record.sha256 for record in records}
    return max(0, len(unknown) + len(records) - (records[-1].number if records else 0))


def spent_on(area: Area, day: date, records: Sequence[Record], usual: Budget) -> tuple[int, Budget]:
    """The number of draws and their cost. A draw known only by its checksum cost the `usual`."""
    number, spent = (records[-1].number, records[-1].total_budget) if records else (0, Budget())
    uncounted, public = uncounted_draws(area, day, records), area.metadata(day)
    if uncounted and public and public.sha256 not in {record.sha256 for record in records}:
        # The two histories may overlap. Adding them can overstate the cost, never understate it.
        number, spent = number + public.draw, spent + public.total_budget
        uncounted = max(0, uncounted - public.draw)
    return number + uncounted, sum([usual] * uncounted, spent)
