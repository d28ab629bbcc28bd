"""Choosing k and τ for a site.

For each k, τ comes from public facts alone: the number of pages and of countries. A loaded day then
shows which k would publish most views.
"""

import io
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dp_pageviews.dataset.noise_distribution import NoiseDistribution
from dp_pageviews.inputs.site.loaded_day import loaded_file
from dp_pageviews.inputs.site.sitemaps import read_page_list
from dp_pageviews.plan import Plan
from dp_pageviews.policy.bounds import Bounds
from dp_pageviews.privacy.visitors import flags_by_visitor
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.storage import files
from dp_pageviews.tuning.expected import Expected, Forecast, noise_with
from dp_pageviews.tuning.histogram import Histogram

KS = (1, 2, 3, 5, 10, 20)
USUAL_K = 3  # Most visits are this short.
FALSE_ROWS = 0.1  # A day, from noise alone.


@dataclass(frozen=True)
class Choice:
    k: int
    expected: Expected
    published_views: float
    flagged_share: float


def threshold_for(noise: NoiseDistribution, cells: int) -> int:
    """The least at which noise alone makes no more than FALSE_ROWS, if all cells are empty."""
    thresholds = np.arange(1, int(10 * noise.standard_deviation) + 2)
    return int(thresholds[np.argmax(cells * noise.at_least(thresholds) <= FALSE_ROWS)])


def site_choices(
    settings: Settings, site: SiteSettings, plan: Plan, rho: float, bounds: Bounds
) -> tuple[Choice, list[Choice]]:
    """The choice from public facts, and one for each k that the loaded day can show.

    With a bound on the spurious rate, τ is the least that keeps it on the loaded day.
    """
    pages, countries = read_page_list(settings, site).ids, plan.mechanism.tiers[0].countries
    views = _loaded_views(settings, plan.day)
    views = views[views["country"].isin(countries) & views["page_id"].isin(pages)]

    def choice(k: int, most_spurious: float | None = None) -> Choice:
        flags = (
            views["flag"] if site.flag_header else flags_by_visitor(views["number"].to_numpy(), k)
        )
        cells = (
            views.assign(flag=flags)
            .groupby(["page_id", "country"], as_index=False)
            .agg(views=("flag", "sum"), all_views=("flag", "size"))
            .assign(reach=0, cells=1)
            .astype({"views": "int64", "all_views": "int64"})
        )
        forecast = Forecast(
            Histogram(cells, cells, {0: len(pages)}, countries), plan.parameters.drop_rate_above
        )
        noise = noise_with(plan.mechanism, rho, k)
        tau = threshold_for(noise, len(pages) * len(countries))
        taus = [tau] if most_spurious is None else range(tau // 2, 2 * tau)
        for expected in (next(forecast.for_each_t(noise, rho, each)) for each in taus):
            if expected.all_views["spurious_rate"] <= (most_spurious or 0):
                break
        published = cells["views"] @ noise.at_least(expected.tau - cells["views"])
        return Choice(k, expected, float(published), float(flags.sum() / max(1, len(views))))

    # The client filter has its own k, which the logs cannot change.
    ks = [plan.mechanism.contribution_bound] if site.flag_header else KS
    from_data = [choice(k, bounds.spurious_rate) for k in ks] if len(views) else []
    return choice(ks[0] if site.flag_header else USUAL_K), from_data


def _loaded_views(settings: Settings, day: date) -> pd.DataFrame:
    if (content := files.read(loaded_file(settings, day))) is None:
        return pd.DataFrame({"page_id": [], "country": [], "number": [], "flag": []})
    table = pq.ParquetFile(io.BytesIO(content)).read(
        ["page_id", "geocoded_data", "x_analytics_map", "page_number"]
    )
    columns = {
        "page_id": table["page_id"],
        "country": pc.map_lookup(table["geocoded_data"], "country_code", "first"),
        "number": table["page_number"],
        "flag": pc.equal(pc.map_lookup(table["x_analytics_map"], "include_pv", "first"), "1"),
    }
    return pd.DataFrame({name: column.to_pandas() for name, column in columns.items()})
