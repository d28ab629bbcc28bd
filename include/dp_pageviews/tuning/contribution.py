"""The effect of k, which only device-level data can show, so it comes from the simulator."""

from dataclasses import dataclass

import numpy as np

from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.simulation.browsing import browse, first_distinct_pages, news_of
from dp_pageviews.simulation.geography import COUNTRIES
from dp_pageviews.simulation.world import World
from dp_pageviews.tuning.expected import noise_with

_SCALE = 0.004
_KS = (1, 2, 3, 5, 10, 15, 20, 30)


@dataclass(frozen=True)
class Bound:
    k: int
    flagged_share: float
    rows: float
    """Scaled up to a full day."""


def effect_of_k(mechanism: Mechanism) -> list[Bound]:
    """τ moves with σ, so each k has about the same number of spurious rows."""
    tier = mechanism.tiers[0]
    world = World(_SCALE, 0)
    rng = np.random.default_rng(0)
    views = browse(world, news_of(world, rng), rng, world.daily_views)
    admitted = np.bincount(views.page)[views.page] >= mechanism.ingestion_threshold
    admitted &= np.isin(COUNTRIES, tier.countries)[views.country]
    cell = np.unique((views.page << 8 | views.country)[admitted], return_inverse=True)[1]
    bounds = []
    for k in sorted({*_KS, mechanism.contribution_bound}):
        flagged = first_distinct_pages(views.device, views.page, k)
        noise = noise_with(mechanism, tier.budget, k)
        tau = round(tier.threshold * (k / mechanism.contribution_bound) ** 0.5)
        rows = noise.at_least(tau - np.bincount(cell, flagged[admitted])).sum()
        bounds.append(Bound(k, float(flagged.mean()), float(rows) / _SCALE))
    return bounds
