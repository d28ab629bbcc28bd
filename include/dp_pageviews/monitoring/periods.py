"""Each roll-up's state."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any, Literal

from dp_pageviews.errors import InputError, PipelineError, ValidationError, WaitingError
from dp_pageviews.ledger.rollups import ROLLUPS, folder_of, versions_of
from dp_pageviews.monitoring.activity import Failure, touch
from dp_pageviews.monitoring.facts import DayFacts
from dp_pageviews.policy.eras import name_days
from dp_pageviews.policy.periods import Period
from dp_pageviews.policy.value import Value
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.private import private_folder

_FAILURE = "failure.json"


class PeriodFacts(Value):
    stamp: str = ""
    public_stamp: str | None = None
    problem: str | None = None
    # Of the last published version.
    version: int = 0
    rows: int | None = None
    sha256: str | None = None
    summed: tuple[str, ...] = ()
    """The start of each of its days' checksums."""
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
    """`rollup` would make a version now."""
    is_stuck: bool
    """A day is out without its noisy counts, so only an operator can release the period."""


def read_period_facts(settings: Settings, period: Period, names: Collection[str]) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    try:
        if _FAILURE in names and (failure := Failure.load(folder_of(settings, period) / _FAILURE)):
            facts["problem"] = failure.message
        versions = versions_of(settings, period) if names else []
        for version in [v for v in versions if f"{v.path.name}/{v.receipt_file.name}" in names][
            -1:
        ]:
            metadata, verdict = version.metadata, version.verdict
            facts |= {
                "version": metadata.version,
                "rows": metadata.rows,
                "sha256": metadata.sha256,
                "summed": tuple(day.sha256[:8] for day in metadata.days),
                "missing_days": metadata.missing_days,
                "warnings": tuple(verdict.named("warning")) if verdict else (),
            }
    except (InputError, ValidationError) as error:
        facts["problem"] = str(error)
    return facts


def status_of(period: Period, facts: PeriodFacts, days: Mapping[date, DayFacts]) -> RollupStatus:
    out = {day: own for day in period.days if (own := days.get(day)) and own.published_sha256}
    kept = [day for day, own in out.items() if own.has_noisy_counts]
    is_due = is_stuck = False
    state: Any = "waiting"
    if facts.version:
        is_due = any(str(out[day].published_sha256)[:8] not in facts.summed for day in kept)
        notes = [f"without {name_days(facts.missing_days)}"] * bool(facts.missing_days)
        detail = ", ".join([*notes, *facts.warnings])
        if not facts.public_stamp:
            state, detail = "failed", "The public file is gone. `rollup` restores it."
        elif is_due:
            detail = "A day has been published since it was made."
        else:
            state = "published_with_warnings" if detail else "published"
    elif facts.public_stamp:
        state, detail = "published_with_warnings", "The ledger has no record of this file."
    elif lost := [day for day in out if day not in kept]:
        is_stuck = len(out) == len(period.days)
        detail = f"{name_days(lost)} kept no noisy counts. It needs `rollup --allow-gaps`."
    else:
        is_due = len(out) == len(period.days)
        detail = "Due." if is_due else f"For {name_days(set(period.days) - set(out))}."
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
