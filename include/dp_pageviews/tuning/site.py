"""Choosing k and τ for a site.

For each k, τ comes from public facts alone: the number of pages and of countries. k comes from
the published totals, if they show it. On request, a loaded day shows which k would publish
most views.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from dp_pageviews.aggregate.list_threshold import threshold_for
from dp_pageviews.guarantee.bound import with_k_of_day
from dp_pageviews.plan import Plan
from dp_pageviews.policy.bounds import Bounds
from dp_pageviews.privacy.buckets import without_dictionaries
from dp_pageviews.privacy.visitors import flags_by_visitor
from dp_pageviews.sources.site.page_list import PageList
from dp_pageviews.sources.site.source import SiteSource
from dp_pageviews.tuning.depth import advice_from_depth
from dp_pageviews.tuning.expected import Expected, Forecast, noise_with
from dp_pageviews.tuning.histogram import Histogram

_KS = (1, 2, 3, 5, 10, 20)
_NO_VIEWS = pd.DataFrame({"page_id": [], "country": [], "number": [], "flag": [], "all_views": []})


@dataclass(frozen=True)
class Choice:
    k: int
    expected: Expected
    published_views: float
    flagged_share: float


def public_choice(
    source: SiteSource, pages: PageList, plan: Plan, rho: float
) -> tuple[Choice, str]:
    """Returns the choice and its reason. It reads public files, and no view."""
    reason = "From public facts alone: the numbers of listed pages and of countries."
    if source.site.flag_header:  # The client filter has its own k, which the logs cannot change.
        k = plan.mechanism.contribution_bound
    elif advice := advice_from_depth(source.settings):
        k = advice.k
        reason = advice.reason
    else:
        k = source.usual_k
    return _choice(plan, rho, k, len(pages.ids), _NO_VIEWS, None), reason


def choices_on_loaded_day(
    source: SiteSource, pages: PageList, plan: Plan, rho: float, bounds: Bounds
) -> list[Choice]:
    """One for each k that the day can show."""
    countries = plan.mechanism.tiers[0].countries
    views = _views_of_day(source, plan)
    views = views[views["country"].isin(countries) & views["page_id"].isin(pages.ids)]
    if views.empty:
        return []
    if source.site.flag_header:
        flagged = {plan.mechanism.contribution_bound: views}
    else:
        numbers = views["number"].to_numpy()
        flagged = {k: views.assign(flag=flags_by_visitor(numbers, k)) for k in _KS}
    return [
        _choice(plan, rho, k, len(pages.ids), rows, bounds.spurious_rate)
        for k, rows in flagged.items()
    ]


def _choice(
    plan: Plan, rho: float, k: int, pages: int, views: pd.DataFrame, most_spurious: float | None
) -> Choice:
    """With a bound on the spurious rate, τ is the least that keeps it on these views."""
    countries = plan.mechanism.tiers[0].countries
    cells = (
        views.assign(views=views["flag"] * views["all_views"])
        .groupby(["page_id", "country"], as_index=False)[["views", "all_views"]]
        .sum()
        .assign(reach=0, cells=1)
        .astype({"views": "int64", "all_views": "int64"})
    )
    histogram = Histogram(cells, cells, {0: pages}, countries)
    forecast = Forecast(histogram, plan.parameters.drop_rate_above)
    share_of_cells = plan.mechanism.tiers[0].budget / plan.mechanism.budget.rho
    noise = noise_with(plan.mechanism, rho * share_of_cells, k)
    tau = threshold_for(noise, pages * len(countries))
    expected = next(forecast.for_each_t(noise, rho, tau))
    if most_spurious is not None:
        for candidate in range(tau // 2, 2 * tau):
            expected = next(forecast.for_each_t(noise, rho, candidate))
            if expected.all_views["spurious_rate"] <= most_spurious:
                break
    published = cells["views"] @ noise.at_least(expected.tau - cells["views"])
    flagged_share = cells["views"].sum() / max(1, cells["all_views"].sum())
    return Choice(k, expected, float(published), float(flagged_share))


def _views_of_day(source: SiteSource, plan: Plan) -> pd.DataFrame:
    """Alike views share a row, whose `all_views` says how many they are."""
    prepared = source.prepare(plan)
    plan = with_k_of_day(source.settings, prepared.plan, loaded_k=prepared.loaded_k)
    with source.open_day(plan) as opened:
        assert opened.with_numbered_views
        return pd.concat(opened.with_numbered_views(_count_alike))


def _count_alike(parts: Iterable[pa.Table]) -> pd.DataFrame:
    keys = ["page_id", "country", "number", "flag"]
    counts = None
    for views in parts:
        rows = without_dictionaries(views.select(keys)).to_pandas().assign(all_views=1)
        counts = pd.concat([counts, rows]).groupby(keys, as_index=False).sum()
    return _NO_VIEWS if counts is None else counts
