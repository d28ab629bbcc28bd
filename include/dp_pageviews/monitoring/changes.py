"""What has changed since a day was drawn. The draw is kept whatever has."""

from contextlib import suppress

from dp_pageviews.inputs import layout
from dp_pageviews.ledger.draws import Record
from dp_pageviews.plan import plan_for
from dp_pageviews.settings import Settings


def input_has_changed(settings: Settings, record: Record) -> bool:
    with suppress(OSError):  # The input may be expiring as we look.
        found = layout.fingerprint(settings, record.source_table, record.day)
        return found not in (None, record.input_fingerprint)
    return False


def settings_have_changed(settings: Settings, record: Record) -> bool:
    plan = plan_for(settings, record.day, from_hourly=record.source_table == "pageview_hourly")
    return plan.fingerprint != record.settings_fingerprint
