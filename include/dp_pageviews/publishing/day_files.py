"""A draw's TSV and JSON, made from its released rows and from public settings."""

from collections.abc import Mapping, Sequence

import pandas as pd

from dp_pageviews import __version__
from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.columns import columns_of
from dp_pageviews.dataset.metadata import Metadata, Spread
from dp_pageviews.dataset.noise_distribution import distribution_of
from dp_pageviews.dataset.stated_guarantee import guarantee_fields
from dp_pageviews.plan import Plan
from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy.sampler import noise_of
from dp_pageviews.storage.stored import sha256


def day_files(
    plan: Plan,
    released: pd.DataFrame,
    rule: AdaptiveRule | None,
    costs: Sequence[Cost],
    *,
    is_synthetic: bool = False,
) -> tuple[bytes, Metadata]:
    counts = tsv.encode(released, plan.era, plan.country_names)
    totals = released.groupby("country")["count"].sum().to_dict()
    return counts, day_metadata(plan, counts, totals, rule, costs, is_synthetic=is_synthetic)


def day_metadata(
    plan: Plan,
    counts: bytes,
    country_totals: Mapping[str, int],
    rule: AdaptiveRule | None,
    costs: Sequence[Cost],
    *,
    is_synthetic: bool = False,
) -> Metadata:
    mechanism = plan.mechanism
    spread = spread_of(mechanism)
    return Metadata(
        day=plan.day,
        dataset=plan.era.dataset,
        method=plan.method.name,
        source_table=plan.table,
        from_hourly_table=plan.method is not plan.era,
        synthetic=is_synthetic,
        site=plan.site,
        listed_pages=plan.listed_pages,
        keyed_on="page_title" if plan.by_title else "page_id",
        budget=mechanism.budget,
        draw=costs[-1].draw,
        draw_id=costs[-1].draw_id,
        threshold=mechanism.tiers[0].threshold,
        interval_95=spread[mechanism.tiers[0].name].interval_95,
        columns=tuple(column.name for column in columns_of(plan.era)),
        rows=counts.count(b"\n"),
        bytes=len(counts),
        sha256=sha256(counts),
        software_version=__version__,
        mechanism=mechanism,
        spread=spread,
        adaptive_thresholds=rule,
        countries=plan.country_names,
        country_totals=dict(sorted(country_totals.items())),
        **guarantee_fields(costs),
    )


def spread_of(mechanism: Mechanism) -> dict[str, Spread]:
    spread = {}
    for tier in mechanism.tiers:
        distribution = distribution_of(noise_of(mechanism, tier))
        spread[tier.name] = Spread(
            standard_deviation=round(distribution.standard_deviation, 2),
            interval_95=distribution.radius(0.95),
        )
    return spread
