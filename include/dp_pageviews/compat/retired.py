"""Released functions that the pipeline no longer calls, in terms of what it calls instead."""

from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from dp_pageviews.ledger import spending
from dp_pageviews.ledger.draws import Record
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.publishing.area import Area
from dp_pageviews.storage import files

if TYPE_CHECKING:
    from dp_pageviews.ingest import records

Hashed = tuple[Path, Path]


def write_atomically(path: Path, content: bytes) -> None:
    files.replace(path, content)


def uncounted_draws(area: Area, day: date, records: Sequence[Record]) -> int:
    return spending.uncounted(records, area.ever_published(day))


def spent_on(area: Area, day: date, records: Sequence[Record], usual: Budget) -> tuple[int, Budget]:
    return spending.spent(records, area.ever_published(day), area.metadata(day), usual)


def append_hashes(path: Path, records: Iterable["records.Record"]) -> None:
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
