"""All that `status`, the watchdog and the page need to know of one day."""

from collections.abc import Collection
from contextlib import suppress
from datetime import date, datetime
from typing import Any

from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.ledger.draws import KEPT, Draw, Ledger
from dp_pageviews.ledger.rollups import PAGES
from dp_pageviews.ledger.spending import costs_in_ledger
from dp_pageviews.monitoring.activity import SOURCES, Activity, DagRunNote, Failure, Wait
from dp_pageviews.monitoring.changes import INPUT_SINCE, InputSince
from dp_pageviews.policy.guarantee import total_of
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.policy.value import Value
from dp_pageviews.quality.report import Report, report_file
from dp_pageviews.settings import Settings


class DayFacts(Value):
    stamp: str = ""
    """Of the day's files in private/, as they were listed before these facts were read."""
    public_stamp: str | None = None
    is_in_ledger: bool = False
    damage: str | None = None
    # Of the latest draw.
    draws: int = 0
    budget: Budget = Budget()
    rows: int | None = None
    drawn_at: datetime | None = None
    has_verdict: bool = False
    has_passed: bool = False
    is_published: bool = False
    failed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    rates: dict[str, float] | None = None
    """From true counts, for the page's charts. They go when the report does."""
    input_changed: bool = False
    input_checked_at: datetime | None = None
    published_sha256: str | None = None
    has_noisy_counts: bool = False
    failure: Failure | None = None
    run: DagRunNote | None = None
    waits: tuple[Wait, ...] = ()


def read_facts(settings: Settings, day: date, names: Collection[str]) -> dict[str, Any]:
    """`names` are the day's files in private/, which spares asking for those that are not there."""

    def has(ending: str) -> bool:
        return any(name.endswith(ending) for name in names)

    activity = Activity(settings)
    facts: dict[str, Any] = {"is_in_ledger": any(name.startswith("draw-") for name in names)}
    with suppress(InputError):  # A note is not worth failing for.
        facts["failure"] = activity.failure(day) if has(".failure.json") else None
        facts["run"] = activity.dag_run(day) if has(".run.json") else None
        waits = (activity.wait(day, source) for source in SOURCES if has(f".{source}.json"))
        facts["waits"] = tuple(filter(None, waits))
    try:
        if facts["is_in_ledger"] and (draws := Ledger(settings).draws(day)):
            facts |= _of_draws(draws, names)
    except (InputError, ValidationError) as error:
        facts["damage"] = str(error)
    return facts


def _of_draws(draws: list[Draw], names: Collection[str]) -> dict[str, Any]:
    def has(draw: Draw, name: str) -> bool:
        return f"{draw.path.name}/{name}" in names

    draw, record = draws[-1], draws[-1].record
    verdict = draw.verdict if has(draw, draw.verdict_file.name) else None
    published = [other for other in draws if has(other, other.receipt_file.name)]
    report = since = None
    with suppress(InputError):
        report = Report.load(report_file(draw)) if has(draw, "report/report.json") else None
        since = InputSince.load(draw.path / INPUT_SINCE) if has(draw, INPUT_SINCE) else None
    return {
        "draws": record.number,
        "budget": total_of(costs_in_ledger(draws)),
        "rows": record.rows,
        "drawn_at": record.drawn_at,
        "has_verdict": verdict is not None,
        "has_passed": bool(verdict and verdict.passed),
        "is_published": draw in published,
        "failed": tuple(verdict.named("failed")) if verdict else (),
        "warnings": tuple(verdict.named("warning")) if verdict else (),
        "rates": report and report.metrics.gated_rates(),
        "input_changed": bool(since and since.has_changed),
        "has_noisy_counts": bool(published) and has(published[-1], f"{KEPT}/{PAGES}"),
        "published_sha256": published[-1].record.sha256 if published else None,
    }
