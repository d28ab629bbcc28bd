"""Released functions that the pipeline no longer calls, in terms of what it calls instead."""

from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from dp_pageviews.compat.area import Area
from dp_pageviews.dataset.columns import Column
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.countries import load_countries
from dp_pageviews.inputs.discovery.completeness import list_day
from dp_pageviews.inputs.discovery.day_listing import fingerprint_of
from dp_pageviews.ledger import spending
from dp_pageviews.ledger.draws import Draw, Ledger, Record
from dp_pageviews.ledger.records import Verdict
from dp_pageviews.plan import Plan
from dp_pageviews.policy.countries import risks_on
from dp_pageviews.policy.eras import Table
from dp_pageviews.policy.guarantee import Cost, total_of, units_of
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import sha256

if TYPE_CHECKING:
    import pandas as pd

    from dp_pageviews.aggregate.commit import Aggregate
    from dp_pageviews.ingest import records
    from dp_pageviews.quality.expectations import Suite

Hashed = tuple[Path, Path]


def write_atomically(path: Path, content: bytes) -> None:
    files.replace(path, content)


def uncounted_draws(area: Area, day: date, records: Sequence[Record]) -> int:
    unknown = area.ever_published(day) - {record.sha256 for record in records}
    gaps = records[-1].number - len(records) if records else 0
    return max(0, len(unknown) - gaps)


def spent_on(area: Area, day: date, records: Sequence[Record], usual: Budget) -> tuple[int, Budget]:
    """In the unit of the last record."""
    lost, public = uncounted_draws(area, day, records), area.metadata(day)
    costs = [Cost.of(record.mechanism, record.number) for record in records]
    number = records[-1].number if records else 0
    total = total_of(costs) if len(costs) == number else records[-1].total_budget
    if lost and public and public.sha256 not in {record.sha256 for record in records}:
        number, lost = number + public.draw, max(0, lost - public.draw)
        total += total_of(spending.costs_behind(public), units_of(costs))
    return number + lost, sum([usual] * lost, total)


def describe(
    settings: Settings,
    plan: Plan,
    aggregate: "Aggregate",
    counts: bytes,
    number: int,
    total: Budget,
) -> Metadata:
    from dp_pageviews.publishing.day_files import day_files

    committed = [draw for draw in Ledger(settings).draws(plan.day) if draw.number == number]
    costs = [Cost.of(plan.mechanism, number, committed[0].id if committed else None)]
    synthetic = is_synthetic(settings, plan.table, plan.day)
    _, metadata = day_files(plan, aggregate.released, aggregate.rule, costs, is_synthetic=synthetic)
    metadata = metadata.model_copy(update={"bytes": len(counts), "sha256": sha256(counts)})
    if number == 1:
        return metadata
    return metadata.model_copy(update={"total_budget": total, "costs": (), "guarantees": ()})


def judge(settings: Settings, draw: Draw) -> Verdict:
    from dp_pageviews.quality.gate import validate_version

    return validate_version(settings, draw)


def laxer_than_built_in(settings: Settings, day: date) -> list[str]:
    risks = risks_on(day)
    return sorted(c.code for c in load_countries(settings, day) if c.risk < risks.get(c.code, 0))


def append_hashes(path: Path, records: Iterable["records.InputRow"]) -> None:
    from dp_pageviews.ingest.repeats import hashes_of

    with path.open("ab") as file:
        file.write(hashes_of(records))


def digest(path: Path) -> str:
    from dp_pageviews.ingest.repeats import name_of

    return name_of(path.read_bytes())


def refuse_overlap(new: Sequence[Hashed], held: Sequence[Hashed]) -> None:
    from dp_pageviews.ingest.repeats import refuse_repeats

    refuse_repeats(
        [(file, hashes.read_bytes()) for file, hashes in new],
        [(file, files.read(hashes) or b"") for file, hashes in held],
    )


def missing_hours(settings: Settings, table: Table, day: date) -> list[int]:
    return list_day(settings, table, day).unmarked


def is_synthetic(settings: Settings, table: Table, day: date) -> bool:
    return list_day(settings, table, day).is_synthetic


def fingerprint(settings: Settings, table: Table, day: date) -> str | None:
    found, dump = list_day(settings, table, day), layout.find_dump(settings, day)
    if found.unmarked or not dump:
        return None
    return fingerprint_of((f, f.tail()) for f in (dump, *(f for _, f in found.data)))


def schema_suite(
    table: "pd.DataFrame",
    columns: Sequence[Column],
    allowed_countries: Iterable[str],
    *,
    may_be_empty: bool = False,
) -> "Suite":
    from dp_pageviews.quality.expectations import rows_suite
    from dp_pageviews.quality.findings import Rows

    return rows_suite(Rows(table, columns, may_be_empty, set(allowed_countries)))
