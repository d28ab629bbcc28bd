"""Step 3: each cell's release threshold. It reads public data only, so it costs no privacy."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dp_pageviews.policy.adaptive import PER_MILLION, AdaptiveRule
from dp_pageviews.policy.mechanism import Mechanism, Tier


def threshold_range(tier: Tier, rule: AdaptiveRule | None) -> tuple[int, int]:
    """The least and the greatest threshold of any cell in the tier."""
    if rule and _adapts(tier):
        return rule.floor, rule.ceiling
    return tier.threshold, tier.threshold


def cell_thresholds(
    cells: pd.DataFrame, mechanism: Mechanism, rule: AdaptiveRule | None
) -> NDArray[np.float64]:
    """Returns the threshold of each row of project, country and public_views.

    NaN where the country is not published.
    """
    by_country = {code: tier.threshold for tier in mechanism.tiers for code in tier.countries}
    fixed: NDArray[np.float64] = cells["country"].map(by_country).to_numpy(float)
    if rule is None:
        return fixed
    adapting = [code for tier in mechanism.tiers if _adapts(tier) for code in tier.countries]
    pairs = zip(cells["project"], cells["country"], strict=True)
    share = np.array([rule.shares.get(p, {}).get(c, 0) for p, c in pairs], np.int64)
    likely = (
        cells["public_views"].fillna(0).to_numpy(np.int64) * share >= rule.likely_from * PER_MILLION
    )
    applies = cells["country"].isin(adapting) & cells["project"].isin(list(rule.shares))
    return np.where(applies, np.where(likely, rule.floor, rule.ceiling), fixed)


def suppress(noisy: pd.DataFrame, mechanism: Mechanism, rule: AdaptiveRule | None) -> pd.DataFrame:
    return noisy[noisy["count"] >= cell_thresholds(noisy, mechanism, rule)]


def _adapts(tier: Tier) -> bool:
    return tier.name == "lower"
