"""What a day's release would probably hold, from its true counts. It draws no noise."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.aggregate.day_input import DayInput, with_day_input
from dp_pageviews.aggregate.true_counts import TrueCounts, count_day
from dp_pageviews.dataset.noise_distribution import NoiseDistribution, distribution_of
from dp_pageviews.guarantee.bound import with_k_of_day
from dp_pageviews.plan import Plan, plan_for
from dp_pageviews.policy.keys import PAGE, UNKNOWN_COUNTRY
from dp_pageviews.policy.mechanism import Mechanism, Tier
from dp_pageviews.privacy.buckets import without_dictionaries
from dp_pageviews.privacy.sampler import noise_of
from dp_pageviews.privacy.totals import added_totals, count_totals
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of


@dataclass(frozen=True)
class TablePreview:
    """One table of a site's totals."""

    interval_95: int
    rows_above_noise: int
    """Those whose true count is above that interval."""


@dataclass(frozen=True)
class Preview:
    plan: Plan
    rows_read: int
    dropped: dict[str, int]
    """Rows, by the reason."""
    views: int
    counted_views: int
    visitors: int | None
    """None if the input does not tell visitors apart."""
    without_country: int
    from_protected_countries: int
    outside_key_space: int
    """These three are counted views that no row by page and country can have."""
    likely: pd.DataFrame
    """The cells whose true count reaches the threshold, with `title` and `standard_deviation`."""
    expected_rows: float
    rows_of_noise_alone: float
    interval_95: int
    totals: dict[str, TablePreview]


def preview_day(settings: Settings, day: date, *, from_hourly: bool = False) -> Preview:
    """Runs every check of the input, and raises what a draw would. It stores nothing."""
    plan = plan_for(settings, day, from_hourly=from_hourly)
    source = source_of(settings)
    source.check_plan(plan)
    prepared = source.as_prepared(plan)
    plan = with_k_of_day(settings, prepared.plan, loaded_k=prepared.loaded_k)
    return with_day_input(settings, plan, partial(_preview, settings), is_preview=True)


def _preview(settings: Settings, plan: Plan, day_input: DayInput) -> Preview:
    mechanism = plan.mechanism
    opened = day_input.opened
    with count_day(settings, plan, opened.views, day_input.keys) as true_counts:
        tiers = [_of_tier(true_counts, day_input, mechanism, tier) for tier in mechanism.tiers]
    sums = true_counts.totals
    rows = int(true_counts.hours["rows"].sum())
    dropped = Counter(opened.dropped)
    if not opened.dropped:
        dropped["that are no pageviews by a person"] = max(0, opened.views.rows - rows)
        dropped["without a page that counts"] = rows - int(true_counts.hours["with_page"].sum())
    is_unknown = sums["country"] == UNKNOWN_COUNTRY
    is_allowed = sums["country"].isin(mechanism.countries)
    is_outside = is_allowed & ~sums["in_key_space"].astype(bool)
    visitors = None
    if opened.with_numbered_views and mechanism.unit != "device":
        visitors = sum(opened.with_numbered_views(_count_visitors))
    return Preview(
        plan=plan,
        rows_read=dropped.total() + int(true_counts.hours["with_page"].sum()),
        dropped=dict((+dropped).most_common()),
        views=int(sums["all_views"].sum()),
        counted_views=int(sums["views"].sum()),
        visitors=visitors,
        without_country=int(sums["views"][is_unknown].sum()),
        from_protected_countries=int(sums["views"][~is_unknown & ~is_allowed].sum()),
        outside_key_space=int(sums["views"][is_outside].sum()),
        likely=pd.concat(likely for likely, _, _ in tiers),
        expected_rows=sum(real + spurious for _, real, spurious in tiers),
        rows_of_noise_alone=sum(spurious for _, _, spurious in tiers),
        interval_95=_noise(mechanism, mechanism.tiers[0]).radius(0.95),
        totals=_of_totals(day_input, mechanism),
    )


def _of_tier(
    true_counts: TrueCounts, day_input: DayInput, mechanism: Mechanism, tier: Tier
) -> tuple[pd.DataFrame, float, float]:
    """Returns its likely cells, and the expected rows with views and without any."""
    pages = day_input.keys.pages
    noise = _noise(mechanism, tier)
    found = true_counts.counts.with_rows(pages.select(PAGE), partial(_of_bucket, tier))
    sizes = sum((sizes for _, sizes in found), Counter[int]())
    real = sum(cells * float(noise.at_least(tier.threshold - n)) for n, cells in sizes.items())
    empty = len(pages) * len(tier.countries) - sizes.total()
    likely = pa.concat_tables(cells for cells, _ in found).to_pandas()
    likely = likely.merge(pages.select([*PAGE, "title"]).to_pandas(), on=PAGE)
    likely["standard_deviation"] = noise.standard_deviation
    return likely, real, empty * float(noise.at_least(tier.threshold))


def _of_bucket(tier: Tier, _: pa.Table, counts: pa.Table) -> tuple[pa.Table, Counter[int]]:
    """Returns the cells that reach the threshold, and how many cells have each count."""
    cells = without_dictionaries(counts)
    cells = cells.filter(pc.is_in(cells["country"], pa.array(tier.countries, pa.string())))
    sizes, numbers = np.unique(cells["views"].to_numpy(), return_counts=True)
    large = cells.filter(pc.field("views") >= tier.threshold)
    return large, Counter(dict(zip(sizes.tolist(), numbers.tolist(), strict=True)))


def _of_totals(day_input: DayInput, mechanism: Mechanism) -> dict[str, TablePreview]:
    with_numbered_views = day_input.opened.with_numbered_views
    if not (mechanism.totals and with_numbered_views):
        return {}
    counts = added_totals(with_numbered_views(partial(count_totals, mechanism=mechanism)))
    tables = {}
    for part in mechanism.totals:
        of_table = mechanism.of_total(part)
        interval = _noise(of_table, of_table.tiers[0]).radius(0.95)
        rows = counts[part.table].to_pandas()
        is_shown = rows["country"].isin(of_table.countries) & (rows["views"] > interval)
        tables[part.table] = TablePreview(interval, int(is_shown.sum()))
    return tables


def _count_visitors(parts: Iterable[pa.Table]) -> int:
    return sum(int(np.sum(views["is_first"].to_numpy())) for views in parts)


def _noise(mechanism: Mechanism, tier: Tier) -> NoiseDistribution:
    return distribution_of(noise_of(mechanism, tier))
