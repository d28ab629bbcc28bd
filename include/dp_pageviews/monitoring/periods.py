"""Each roll-up's state."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any, Literal

from pydantic import Field

from dp_pageviews.errors import InputError, PipelineError, ValidationError, WaitingError
from dp_pageviews.ledger.coverage import Coverage
from dp_pageviews.ledger.rollups import ROLLUPS, TERMS, Rollup, folder_of, versions_of
from dp_pageviews.monitoring.activity import Failure, touch
from dp_pageviews.monitoring.facts import DayFacts
from dp_pageviews.policy.eras import name_days
from dp_pageviews.policy.periods import Period
from dp_pageviews.policy.value import Value
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.private import private_folder

_FAILURE = "failure.json"
_DIGITS = 8  # Of a checksum: enough to tell a day's draws apart.


class PeriodFacts(Value):
    stamp: str = ""
    public_stamp: str | None = None
    problem: str | None = None
    # Of the last version.
    summed: dict[date, str] = Field(default_factory=dict)
    """The start of each of its days' checksums."""
    has_terms: bool = False
    is_unfinished: bool = False
    """It is not out, and can still be validated or has been."""
    # Of the last published version.
    version: int = 0
    rows: int | None = None
    sha256: str | None = None
    missing_days: tuple[date, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class RollupStatus:
    period: Period
    state: Literal["published", "published_with_warnings", "waiting", "failed"]
    detail: str
    version: int
    rows: int | None
    is_due: bool
    """`rollup` would make or finish a version now."""
    is_stuck: bool
    """A day is out without its noisy counts, so only an operator can release the period."""


def read_period_facts(settings: Settings, period: Period, names: Collection[str]) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    try:
        if _FAILURE in names and (failure := Failure.load(folder_of(settings, period) / _FAILURE)):
            facts["problem"] = failure.message
        if versions := versions_of(settings, period) if names else []:
            facts |= _of_versions(versions, names)
    except (InputError, ValidationError) as error:
        facts["problem"] = str(error)
    return facts


def _of_versions(versions: list[Rollup], names: Collection[str]) -> dict[str, Any]:
    out = [own for own in versions if f"{own.path.name}/{own.receipt_file.name}" in names]
    last = versions[-1]
    has_terms = f"{last.path.name}/{TERMS}" in names
    facts: dict[str, Any] = {
        "summed": {day: checksum[:_DIGITS] for day, checksum in last.draws.items()},
        "has_terms": has_terms,
        "is_unfinished": last not in out and (has_terms or last.has_passed),
    }
    if out:
        metadata, verdict = out[-1].metadata, out[-1].verdict
        facts |= {
            "version": metadata.version,
            "rows": metadata.rows,
            "sha256": metadata.sha256,
            "missing_days": metadata.missing_days,
            "warnings": tuple(verdict.named("warning")) if verdict else (),
        }
    return facts


def status_of(period: Period, facts: PeriodFacts, days: Mapping[date, DayFacts]) -> RollupStatus:
    known = {day: days[day] for day in period.days if day in days}
    out = {
        day: own.published_sha256[:_DIGITS] for day, own in known.items() if own.published_sha256
    }
    kept = [day for day in out if known[day].has_noisy_counts]
    coverage = Coverage(period, out, kept, facts.summed, facts.has_terms)
    changed, gaps = coverage.changed, coverage.gaps
    is_final = bool(facts.version and coverage.lost)
    is_due = not gaps if changed else facts.is_unfinished
    is_stuck = bool(changed and gaps and not is_final) and set(gaps) <= set(out)

    state: Any = "waiting"
    if is_due:
        detail = "A day has been published since it was made." if facts.version else "Due."
    elif facts.version:
        notes = [f"without {name_days(facts.missing_days)}"] * bool(facts.missing_days)
        if changed:
            cure = "too late to be summed" if is_final else "which needs `rollup --allow-gaps`"
            notes.append(f"{name_days(changed)} published since, {cure}")
        detail = ", ".join([*notes, *facts.warnings])
        state = "published_with_warnings" if detail else "published"
        if not facts.public_stamp:
            state, detail = "failed", "The public file is gone. `rollup --period` restores it."
    elif facts.public_stamp:
        state, detail = "published_with_warnings", "The ledger has no record of this file."
    elif lost := [day for day in gaps if day in out]:
        detail = f"{name_days(lost)} kept no noisy counts. It needs `rollup --allow-gaps`."
    else:
        detail = f"For {name_days(gaps)}."
    if facts.problem:
        state, detail = "failed", facts.problem
    return RollupStatus(period, state, detail, facts.version, facts.rows, is_due, is_stuck)


@contextmanager
def noting_failure(settings: Settings, period: Period) -> Iterator[None]:
    """A period that only waits for its days has not failed."""
    file = folder_of(settings, period) / _FAILURE
    try:
        yield
        files.delete(file)
    except PipelineError as error:
        with suppress(OSError):
            if not isinstance(error, WaitingError):
                private_folder(settings, ROLLUPS)
                Failure(step="rollup", message=str(error), at=datetime.now(UTC)).save(file)
        raise
    finally:
        with suppress(OSError):
            touch(settings, period.key)
