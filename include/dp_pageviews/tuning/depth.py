"""Choosing a site's k from its published totals. This reads no view, and costs no privacy.

The table `depth` shows what share of the views each k would count. A larger k counts more of them,
and needs more noise. The best k brings the most pages within 25% of their true visitors.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import norm

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.published_totals import read_totals
from dp_pageviews.dataset.totals_metadata import TOTALS, TotalsMetadata
from dp_pageviews.policy.totals import DEPTH, DEPTHS, PAGE
from dp_pageviews.settings import Settings

_DAYS = 30
_TOLERANCE = 0.25
_MOST_RELATIVE_NOISE = 0.05  # In the number of views that the table `depth` gives.
_PAGES_OF_DEPTH = np.arange(1, len(DEPTHS) + 1)  # The last row stands for at least that many.


@dataclass(frozen=True)
class DepthAdvice:
    k: int
    counted_share: float
    days: int

    @property
    def reason(self) -> str:
        return (
            f"From the published totals of {self.days} days, at no cost in privacy: "
            f"k={self.k} counts about {self.counted_share:.0%} of the views."
        )


def advice_from_depth(settings: Settings) -> DepthAdvice | None:
    """Returns None if too few visitors are published to tell their depth from the noise."""
    days = _recent_days_with_depth(settings)
    if not days:
        return None
    visitors = sum(counts[DEPTH.name].reindex(DEPTHS).to_numpy() for _, counts in days)
    variance = sum(metadata.standard_deviations[DEPTH.name] ** 2 for metadata, _ in days)
    views = np.dot(_PAGES_OF_DEPTH, visitors)
    if np.sqrt(variance * np.sum(_PAGES_OF_DEPTH**2)) > _MOST_RELATIVE_NOISE * views:
        return None

    def counted_share(k: int) -> float:
        return min(1.0, float(np.dot(np.minimum(_PAGES_OF_DEPTH, k), visitors) / views))

    uncut = [counts[PAGE.name] / counted_share(metadata.max_pages) for metadata, counts in days]
    true_visitors = pd.concat(uncut, axis=1).sum(axis=1).clip(lower=0).to_numpy()
    latest = days[-1][0]
    variance_at_k_1 = len(days) * latest.standard_deviations[PAGE.name] ** 2 / latest.max_pages

    def accurate_pages(k: int) -> float:
        error = norm((counted_share(k) - 1) * true_visitors, np.sqrt(k * variance_at_k_1))
        allowed = _TOLERANCE * true_visitors
        return float(np.sum(error.cdf(allowed) - error.cdf(-allowed)))

    best = max(range(1, len(DEPTHS)), key=accurate_pages)
    return DepthAdvice(best, counted_share(best), len(days))


def _recent_days_with_depth(settings: Settings) -> list[tuple[TotalsMetadata, pd.Series]]:
    """Returns their counts by table and key. A day that is held or withdrawn has no such file."""
    folder = DatasetFolder.named(settings, TOTALS)
    days = []
    for day, _ in folder.checksums()[-_DAYS:]:
        totals = read_totals(folder, day)
        if totals and {DEPTH.name, PAGE.name} <= set(totals.metadata.standard_deviations):
            days.append((totals.metadata, totals.rows.set_index(["table", "key"])["count"]))
    return days
