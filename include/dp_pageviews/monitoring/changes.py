"""What has changed since a day was drawn. The draw is kept whatever has."""

from contextlib import suppress

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.ledger.draws import Draw, Record
from dp_pageviews.ledger.records import INPUT, InputSeen
from dp_pageviews.plan import plan_for
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.storage.stored import Stored

INPUT_SINCE = "input-since.json"


class InputSince(Stored):
    """The last check of a drawn day's input that had to read it. It lies beside the draw."""

    stamp: str
    has_changed: bool


def input_has_changed(settings: Settings, draw: Draw, *, read_only: bool = False) -> bool:
    """A listing, unless a file was touched. Unreadable input keeps its last result."""
    record = draw.record
    last = None
    with suppress(OSError, InputError, UsageError):  # The input may be expiring at this moment.
        last = InputSince.load(draw.path / INPUT_SINCE)
        needs_spark = source_of(settings).needs_spark_to_list(record.source_table)
        if record.input_fingerprint and not needs_spark:
            found = _check(settings, draw, last)
            last = found or last
            if found and not read_only:
                found.save(draw.path / INPUT_SINCE)
    return bool(last and last.has_changed)


def settings_have_changed(settings: Settings, record: Record) -> bool:
    plan = plan_for(settings, record.day, from_hourly=record.source_table == "pageview_hourly")
    return plan.fingerprint != record.settings_fingerprint


def _check(settings: Settings, draw: Draw, last: InputSince | None) -> InputSince | None:
    record = draw.record
    state = source_of(settings).state_of(record.day, record.source_table)
    if not state.files:
        return None
    seen = last or InputSeen.load(draw.path / INPUT)
    if seen and seen.stamp == state.stamp:
        return None
    has_changed = state.fingerprint() != record.input_fingerprint
    return InputSince(stamp=state.stamp, has_changed=has_changed)
