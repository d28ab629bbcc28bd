"""What has changed since a day was drawn. The draw is kept whatever has."""

from contextlib import suppress

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.discovery.completeness import list_day, needs_spark
from dp_pageviews.inputs.discovery.day_listing import fingerprint_of, stamp_of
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
    record, last = draw.record, None
    with suppress(OSError, InputError, UsageError):  # The input may be expiring at this moment.
        last = InputSince.load(draw.path / INPUT_SINCE)
        if record.input_fingerprint and not needs_spark(
            settings, record.source_table, "pageview_complete"
        ):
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
    listing = list_day(settings, record.source_table, record.day)
    is_all_there = len(listing.hours) == len(layout.HOURS) or settings.input.allow_empty_hours
    if not (is_all_there and listing.data):
        return None
    dump = source_of(settings).dump(record.day)
    stamp, seen = stamp_of(listing, dump), last or InputSeen.load(draw.path / INPUT)
    if seen and seen.stamp == stamp:
        return None
    input_files = [dump] if dump else []
    input_files += [file for _, file in listing.data]
    found = fingerprint_of((file, file.tail()) for file in input_files)
    return InputSince(stamp=stamp, has_changed=found != record.input_fingerprint)
