"""Telling the operator what the gate said: the names of checks, and where the figures are."""

import logging
from datetime import date

from dp_pageviews.errors import ValidationError
from dp_pageviews.ledger.draws import Verdict
from dp_pageviews.policy.periods import Period
from dp_pageviews.policy.url import Location

log = logging.getLogger(__name__)


def announce(subject: date | Period, verdict: Verdict, report: Location) -> None:
    if not verdict.passed:
        kept = " The draw is kept." if isinstance(subject, date) else ""
        raise ValidationError(
            f"{subject} failed validation: {', '.join(verdict.named('failed'))}.{kept} "
            f"The figures are in {report}."
        )
    if warnings := verdict.named("warning"):
        log.warning("%s: passed with warnings: %s. See %s", subject, ", ".join(warnings), report)
    else:
        log.info("%s: passed all %d expectations", subject, len(verdict.checks))
