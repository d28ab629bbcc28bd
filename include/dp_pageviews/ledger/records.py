"""The JSON files that the ledger keeps beside a version's counts. None holds a true count."""

from datetime import date, datetime
from typing import Annotated, Literal

from dp_pageviews.policy.eras import EraName, Table
from dp_pageviews.policy.guarantee import DrawId
from dp_pageviews.policy.mechanism import Budget, Mechanism
from dp_pageviews.policy.value import OMITTED_IF_EMPTY, Value
from dp_pageviews.settings import Engine
from dp_pageviews.storage.stored import Stored

INPUT = "input.json"

Outcome = Literal["passed", "warning", "failed"]


class TableChecksums(Value):
    """The checksums of a table that a draw has besides its counts by page and country."""

    name: str
    dataset: str
    sha256: str
    metadata_sha256: str


class Redraw(Value):
    reason: str
    confirmed_by: str
    confirmed_total: Budget
    public_note: Annotated[str | None, OMITTED_IF_EMPTY] = None
    """Records have it from version 3 on."""


class Record(Stored):
    """How a draw was made. It holds no true count."""

    format_version: int = 3
    day: date
    number: int
    era: EraName
    source_table: Table
    engine: Engine
    mechanism: Mechanism
    budget: Budget
    total_budget: Budget
    input_fingerprint: str | None
    settings_fingerprint: str
    skipped_dump_lines: int
    rows: int
    sha256: str
    metadata_sha256: str
    software_version: str
    drawn_at: datetime
    redraw: Redraw | None = None
    # Version 1 ends here.
    draw_id: DrawId = None
    other_tables: Annotated[tuple[TableChecksums, ...], OMITTED_IF_EMPTY] = ()


class InputSeen(Stored):
    """The input as it was listed, so that a change shows without reading it."""

    format_version: int = 2
    stamp: str
    # Version 1 ends here.
    content: str | None = None
    """A hash of the files that their names play no part in."""


class Verdict(Stored):
    """What the gate said of these bytes. Names only: the figures are in the report."""

    format_version: int = 2
    sha256: str
    checked_at: datetime
    checks: dict[str, Outcome]
    # Version 1 ends here.
    checks_outside_delta: tuple[str, ...] = ()
    """The operator's own `fail` bounds, in this validation or in any earlier one."""

    def named(self, outcome: Outcome) -> list[str]:
        return [name for name, found in self.checks.items() if found == outcome]

    @property
    def passed(self) -> bool:
        return bool(self.checks) and not self.named("failed")


class Receipt(Stored):
    published_at: datetime
