"""Step 3: each cell's release threshold. It reads public data only, so it costs no privacy."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dp_pageviews.policy.adaptive import PER_MILLION, AdaptiveRule
from dp_pageviews.policy.mechanism import Mechanism, Tier

_LARGE_PAGE = 10  # Times τ. Below it, the threshold hides too much of a page to learn from.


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
    likely = (
        cells["public_views"].fillna(0).to_numpy(np.int64) * share >= rule.likely_from * PER_MILLION
    )
    applies = cells["country"].isin(adapting) & cells["project"].isin(list(rule.shares))
    return np.where(applies, np.where(likely, rule.floor, rule.ceiling), fixed)


def suppress(noisy: pd.DataFrame, mechanism: Mechanism, rule: AdaptiveRule | None) -> pd.DataFrame:
    return noisy[noisy["count"] >= cell_thresholds(noisy, mechanism, rule)]


def learn_rule(
    history: Mapping[str, pd.DataFrame], mechanism: Mechanism, floor: int | None
) -> AdaptiveRule | None:
    """Learn each project's country shares from earlier published files, keyed by day."""
    if not history:
        return None
    threshold = mechanism.tiers[0].threshold
    rows = pd.concat((file.assign(day=day) for day, file in history.items()), ignore_index=True)
    shares = {}
    for project, own in rows.groupby("project"):
        typical = _typical_shares(own, _LARGE_PAGE * threshold)
        # The rule is published, so it leaves out any country that has been protected since.
        shares[project] = {
            code: n for code, n in typical.items() if code in mechanism.tiers[0].countries
        }
    # A step does better than a slope: a threshold near a cell's size picks its luckiest noise.
    # The three ratios were fitted on synthetic traffic: see docs/accuracy.md.
    return AdaptiveRule(
        floor=floor or max(1, threshold * 4 // 9),
        ceiling=threshold * 6 // 5,
        likely_from=threshold * 10 // 9,
        learnt_from=tuple(sorted(history)),
        shares=shares,
    )


def _typical_shares(rows: pd.DataFrame, large: int) -> dict[str, int]:
    """The median over a project's large pages, which one page of local interest cannot move."""
    total = rows.groupby(["day", "page_id"])["count"].transform("sum")
    rows = rows.assign(share=rows["count"] * PER_MILLION // total)
    if (total >= large).any():
        rows = rows[total >= large]
    shares = rows.pivot_table("share", ["day", "page_id"], "country", fill_value=0).median()
    return {code: int(share) for code, share in shares[shares > 0].items()}


def _adapts(tier: Tier) -> bool:
    return tier.name == "lower"
