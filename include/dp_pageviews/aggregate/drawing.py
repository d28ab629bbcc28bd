"""Drawing a day's noise and committing it, with its record and metadata, in one step."""

from collections.abc import Sequence
from datetime import UTC, datetime

from dp_pageviews import __version__
from dp_pageviews.aggregate.job import Aggregate, DayInput, aggregate_day, on_input
from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.columns import columns_of
from dp_pageviews.dataset.metadata import Metadata, Spread
from dp_pageviews.ledger.draws import (
    COUNTED,
    COUNTS,
    INPUT,
    METADATA,
    RECORD,
    TRUTH,
    AlreadyDrawnError,
    Counted,
    InputSeen,
    Ledger,
    Record,
    Redraw,
)
from dp_pageviews.plan import Plan
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.privacy.sampler import noise_of
from dp_pageviews.publishing.evidence import costs_so_far
from dp_pageviews.publishing.guarantees import guarantee_fields
from dp_pageviews.quality.theory import theory_of
from dp_pageviews.settings import Engine, Settings
from dp_pageviews.storage.commit import prove_create_once
from dp_pageviews.storage.stored import sha256


def draw(
    settings: Settings, plan: Plan, engine: Engine, number: int = 1, redraw: Redraw | None = None
) -> None:
    """Raises AlreadyDrawnError, and discards its noise unseen, if another process was first."""

    def draw_from(plan: Plan, source: DayInput) -> None:
        aggregate = aggregate_day(settings, plan, source, engine)
        commit(settings, plan, aggregate, source, engine, number, redraw)

    prove_create_once(settings)
    on_input(settings, plan, draw_from)


def commit(
    settings: Settings,
    plan: Plan,
    aggregate: Aggregate,
    source: DayInput,
    engine: Engine,
    number: int = 1,
    redraw: Redraw | None = None,
) -> None:
    counts = tsv.encode(aggregate.released, plan.era, plan.country_names)
    earlier, published = costs_so_far(settings, plan.day) if number > 1 else ([], set())
    if len(earlier) >= number:
        raise AlreadyDrawnError  # Since this one was confirmed.
    costs = [*earlier, Cost.of(plan.mechanism, number)]
    metadata = metadata_of(plan, aggregate, counts, costs, is_synthetic=source.is_synthetic)
    record = Record(
        day=plan.day,
        number=number,
        era=plan.era.name,
        source_table=plan.table,
        engine=engine,
        mechanism=plan.mechanism,
        budget=metadata.budget,
        total_budget=metadata.total_budget,
        input_fingerprint=source.fingerprint,
        settings_fingerprint=plan.fingerprint,
        skipped_dump_lines=source.skipped_dump_lines,
        rows=metadata.rows,
        sha256=metadata.sha256,
        metadata_sha256=sha256(metadata.to_bytes()),
        software_version=__version__,
        drawn_at=datetime.now(UTC),
        redraw=redraw,
    )
    truth = {f"{TRUTH}/{name}": content for name, content in aggregate.truth.contents().items()}
    contents = {COUNTS: counts, METADATA: metadata.to_bytes(), **truth, **aggregate.kept}
    if number > 1:
        contents[COUNTED] = Counted(checksums=tuple(sorted(published))).to_bytes()
    if source.stamp:
        contents[INPUT] = InputSeen(stamp=source.stamp).to_bytes()
    Ledger(settings).commit(plan.day, number, {**contents, RECORD: record.to_bytes()})


def metadata_of(
    plan: Plan,
    aggregate: Aggregate,
    counts: bytes,
    costs: Sequence[Cost],
    *,
    is_synthetic: bool = False,
) -> Metadata:
    """The public metadata. It must never read `aggregate.truth`."""
    mechanism, released = plan.mechanism, aggregate.released
    spread = {}
    for tier in mechanism.tiers:
        theory = theory_of(noise_of(mechanism, tier))
        spread[tier.name] = Spread(
            standard_deviation=round(theory.standard_deviation, 2), interval_95=theory.radius(0.95)
        )
    return Metadata(
        day=plan.day,
        dataset=plan.era.dataset,
        method=plan.method.name,
        source_table=plan.table,
        from_hourly_table=plan.method is not plan.era,
        synthetic=is_synthetic,
        keyed_on="page_title" if plan.by_title else "page_id",
        budget=mechanism.budget,
        draw=costs[-1].draw,
        threshold=mechanism.tiers[0].threshold,
        interval_95=spread[mechanism.tiers[0].name].interval_95,
        columns=tuple(column.name for column in columns_of(plan.era)),
        rows=len(released),
        bytes=len(counts),
        sha256=sha256(counts),
        software_version=__version__,
        mechanism=mechanism,
        spread=spread,
        adaptive_thresholds=aggregate.rule,
        countries=plan.country_names,
        country_totals=released.groupby("country")["count"].sum().to_dict(),
        **guarantee_fields(costs),
    )
