"""What has changed since a day was drawn. The draw is kept whatever has."""

from contextlib import suppress
from datetime import UTC, datetime

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.ledger.draws import Draw, Record
from dp_pageviews.ledger.records import INPUT, InputSeen
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.value import Value
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.storage.stored import Stored

INPUT_SINCE = "input-since.json"


class Decision(Value):
    """An operator has chosen to keep the draw, although the input had become this."""

    content: str
    reason: str
    by: str
    at: datetime


class InputSince(Stored):
    """The last check of a drawn day's input that had to read it. It lies beside the draw."""

    format_version: int = 2
    stamp: str
    has_changed: bool
    # Version 1 ends here.
    decisions: tuple[Decision, ...] = ()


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


def keep_draw(settings: Settings, draw: Draw, reason: str, by: str) -> None:
    """Records the decision. It holds until the input changes again."""
    if not input_has_changed(settings, draw):
        raise UsageError(
            f"The input of {draw.key} has not changed since its draw or its last `keep`."
        )
    last = InputSince.load(draw.path / INPUT_SINCE)
    content = ""
    stamp = ""
    with suppress(InputError):  # The input may have expired since.
        state = source_of(settings).state_of(draw.key, draw.record.source_table)
        content = state.fingerprint().content
        stamp = state.stamp
    decision = Decision(content=content, reason=reason, by=by, at=datetime.now(UTC))
    decisions = (*(last.decisions if last else ()), decision)
    InputSince(stamp=stamp, has_changed=False, decisions=decisions).save(draw.path / INPUT_SINCE)


def settings_have_changed(settings: Settings, record: Record) -> bool:
    plan = plan_for(settings, record.day, from_hourly=record.source_table == "pageview_hourly")
    return plan.fingerprint != record.settings_fingerprint


def _check(settings: Settings, draw: Draw, last: InputSince | None) -> InputSince | None:
    record = draw.record
    state = source_of(settings).state_of(record.day, record.source_table)
    if not state.files:
        return None
    at_draw = InputSeen.load(draw.path / INPUT)
    seen = last or at_draw
    if seen and seen.stamp == state.stamp:
        return None
    decisions = last.decisions if last else ()
    accepted = {decision.content for decision in decisions}
    if at_draw and at_draw.content:
        accepted.add(at_draw.content)
    found = state.fingerprint()
    is_same = found.named == record.input_fingerprint or found.content in accepted
    return InputSince(stamp=state.stamp, has_changed=not is_same, decisions=decisions)
