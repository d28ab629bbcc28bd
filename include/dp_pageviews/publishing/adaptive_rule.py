"""Learning a day's adaptive thresholds from files that are already published."""

import logging
from collections.abc import Mapping
from datetime import timedelta

import pandas as pd

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.plan import Plan
from dp_pageviews.policy.adaptive import PER_MILLION, AdaptiveRule
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.settings import Settings

log = logging.getLogger(__name__)

_DAYS_TO_LEARN_FROM = 7
_DAYS_TO_LOOK_BACK = 30
_LARGE_PAGE = 10  # Times τ. Below it, the threshold hides too much of a page to learn from.


def adaptive_rule(settings: Settings, plan: Plan) -> AdaptiveRule | None:
    if plan.parameters.thresholds == "fixed":
        return None
    folder = DatasetFolder.of(settings, plan.day)
    oldest = plan.day - timedelta(days=_DAYS_TO_LOOK_BACK)
    earlier = sorted(line for line in folder.checksums() if str(oldest) <= line[0] < str(plan.day))
    history = {}
    for day, checksum in earlier[-_DAYS_TO_LEARN_FROM:]:
        if content := folder.counts_matching(day, checksum):
            history[day] = tsv.decode(content, plan.era)
    if not history:
        log.info("%s: no earlier release to learn from, so the threshold is fixed", plan.day)
    return learn_rule(history, plan.mechanism, plan.parameters.threshold_floor)


def learn_rule(
    history: Mapping[str, pd.DataFrame], mechanism: Mechanism, floor: int | None
) -> AdaptiveRule | None:
    """Learn each project's country shares from earlier published files, keyed by day."""
    if not history:
        return None
    threshold = mechanism.tiers[0].threshold
    rows = pd.concat((file.assign(day=day) for day, file in history.items()), ignore_index=True)
    shares = {}
    for project, project_rows in rows.groupby("project"):
        typical = _typical_shares(project_rows, _LARGE_PAGE * threshold)
        # The rule is published, so it leaves out any country that has been protected since.
        shares[project] = {
            code: n for code, n in typical.items() if code in mechanism.tiers[0].countries
        }
    # A step does better than a slope: a threshold near a cell's size picks its luckiest noise.
    # The three ratios were fitted on synthetic traffic: see docs/accuracy.md.
    return AdaptiveRule(
        floor=floor or max(1, threshold * 4 // 9),
        ceiling=threshold * 6 // 5,
        likely_from=threshold * 8 // 9,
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
