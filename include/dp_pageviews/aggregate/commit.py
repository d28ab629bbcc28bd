"""Committing a day's draw, with its record and metadata, in one step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import pandas as pd

from dp_pageviews import __version__
from dp_pageviews.aggregate.day_input import DayInput
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.guarantee.journal import costs_so_far
from dp_pageviews.ledger.draws import AlreadyDrawnError, Ledger, Record
from dp_pageviews.ledger.records import INPUT, InputSeen, Redraw
from dp_pageviews.ledger.tables import MAIN_TABLE, NewTable
from dp_pageviews.ledger.versions import RECORD, TRUTH
from dp_pageviews.plan import Plan
from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.guarantee import Cost, new_draw_id, next_number
from dp_pageviews.publishing.day_files import day_files
from dp_pageviews.quality.truth import Truth
from dp_pageviews.settings import Engine, Settings
from dp_pageviews.storage.stored import sha256


@dataclass(frozen=True)
class Aggregate:
    """A draw that is not yet committed. Nobody may see it until it is."""

    released: pd.DataFrame
    truth: Truth
    rule: AdaptiveRule | None
    kept: Mapping[str, bytes]
    """Files for its roll-ups."""
    other_tables: Sequence[Callable[[Metadata], NewTable]]
    """Each makes a table's files, given the JSON that states the day's guarantee."""


def commit(
    settings: Settings,
    plan: Plan,
    aggregate: Aggregate,
    day_input: DayInput,
    engine: Engine,
    number: int = 1,
    redraw: Redraw | None = None,
) -> None:
    opened = day_input.opened
    earlier = costs_so_far(settings, plan.day) if number > 1 else []
    if next_number(earlier) > number:
        raise AlreadyDrawnError  # Since this one was confirmed.
    costs = [*earlier, Cost.of(plan.mechanism, number, new_draw_id())]
    counts, metadata = day_files(
        plan, aggregate.released, aggregate.rule, costs, is_synthetic=opened.is_synthetic
    )
    if redraw and redraw.public_note:
        metadata = metadata.updated(note=redraw.public_note)
    other_tables = [make(metadata) for make in aggregate.other_tables]
    record = Record(
        day=plan.day,
        number=number,
        era=plan.era.name,
        source_table=plan.table,
        engine=engine,
        mechanism=plan.mechanism,
        budget=metadata.budget,
        total_budget=metadata.total_budget,
        input_fingerprint=opened.fingerprint.named,
        settings_fingerprint=plan.fingerprint,
        skipped_dump_lines=day_input.public.skipped_lines,
        rows=metadata.rows,
        sha256=metadata.sha256,
        metadata_sha256=sha256(metadata.to_bytes()),
        software_version=__version__,
        drawn_at=datetime.now(UTC),
        redraw=redraw,
        draw_id=metadata.draw_id,
        other_tables=tuple(table.checksums() for table in other_tables),
    )
    truth = {f"{TRUTH}/{name}": content for name, content in aggregate.truth.contents().items()}
    contents = {**truth, **aggregate.kept}
    for table in (NewTable(MAIN_TABLE, counts, metadata), *other_tables):
        contents |= table.contents()
    contents[INPUT] = InputSeen(stamp=opened.stamp, content=opened.fingerprint.content).to_bytes()
    Ledger(settings).commit(plan.day, number, {**contents, RECORD: record.to_bytes()})
