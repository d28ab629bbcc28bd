"""Step 3: each cell's release threshold. It reads public data only, so it costs no privacy."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dp_pageviews.policy.adaptive import PER_MILLION, AdaptiveRule
from dp_pageviews.policy.mechanism import Mechanism, Tier

_LARGE_PAGE = 10  # Times τ. Below it, the threshold hides too much of a page to learn from.
_LEAST_SHARE = 1000  # Per million.


def threshold_range(tier: Tier, rule: AdaptiveRule | None) -> tuple[int, int]:
    """The least and the greatest threshold of any cell in the tier."""
    if rule and _adapts(tier):
        return rule.floor, rule.ceiling
    return tier.threshold, tier.threshold


def cell_thresholds(
    cells: pd.DataFrame, mechanism: Mechanism, rule: AdaptiveRule | None
) -> NDArray[np.float64]:
    """For rows of project, country and public_views. NaN where the country is not published."""
    by_country = {code: tier.threshold for tier in mechanism.tiers for code in tier.countries}
    fixed: NDArray[np.float64] = cells["country"].map(by_country).to_numpy(float)
    if rule is None:
        return fixed
    adapting = [code for tier in mechanism.tiers if _adapts(tier) for code in tier.countries]
    pairs = zip(cells["project"], cells["country"], strict=True)
    share = np.array([rule.shares.get(p, {}).get(c, 0) for p, c in pairs], np.int64)
    expected = cells["public_views"].fillna(0).to_numpy(np.int64) * share // PER_MILLION
    relief = np.maximum(0, expected - rule.knee) * rule.slope_percent // 100
    applies = cells["country"].isin(adapting) & cells["project"].isin(list(rule.shares))
    return np.where(applies, np.maximum(rule.floor, rule.ceiling - relief), fixed)


def learn_rule(
    history: Mapping[str, pd.DataFrame], mechanism: Mechanism, floor: int | None
) -> AdaptiveRule | None:
    """Learn each project's country shares from earlier published files, keyed by day."""
    if not history:
        return None
    threshold = mechanism.tiers[0].threshold
    rows = pd.concat(
        file.assign(page_total=file.groupby(["project", "page_id"])["count"].transform("sum"))
        for file in history.values()
    )
    large = rows["page_total"] >= _LARGE_PAGE * threshold
    rows = rows[large | ~rows["project"].isin(rows.loc[large, "project"].unique())]
    totals = rows.groupby(["project", "country"])["count"].sum()
    shares = totals * PER_MILLION // totals.groupby("project").transform("sum")
    by_project: dict[str, dict[str, int]] = {}
    for (project, country), share in shares[shares >= _LEAST_SHARE].items():
        if country in mechanism.tiers[0].countries:  # The rule is published: none protected since.
            by_project.setdefault(project, {})[country] = int(share)
    # Fitted on synthetic traffic: see docs/accuracy.md.
    return AdaptiveRule(
        floor=floor or (threshold + 1) // 2,
        ceiling=threshold * 5 // 4,
        knee=0,
        slope_percent=60,
        learnt_from=tuple(sorted(history)),
        shares=by_project,
    )


def _adapts(tier: Tier) -> bool:
    return tier.name == "lower"
