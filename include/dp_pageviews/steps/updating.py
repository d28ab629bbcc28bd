"""Releasing whatever a site's logs or events hold that is not published yet."""

from datetime import date

from dp_pageviews.errors import PipelineError
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.monitoring.status import Status
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.steps.days import is_drawn
from dp_pageviews.steps.upkeep import expiring_after_failure, finish_withdrawals
from dp_pageviews.storage.failures import safe_errors


def pending_days(settings: Settings) -> dict[date, PipelineError | None]:
    """The complete days that are neither published nor withdrawn, with any error in loading."""
    with expiring_after_failure(settings), safe_errors(settings, "update"):
        finish_withdrawals(settings, Withdrawals(settings))
        status = Status(settings)
        known = [day for day in status.known_days if status.facts[day].is_in_ledger]
        unfinished = [day for day in known if not status.of(day).is_settled]

        def is_new(day: date) -> bool:
            return day not in known and not is_drawn(settings, day)

        complete = source_of(settings).complete_days(is_new)
    return dict(sorted({**dict.fromkeys(unfinished), **complete}.items()))
