"""A site's threshold follows the size of its list. All of this reads public facts alone."""

import logging
from dataclasses import replace

import numpy as np

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.noise_distribution import NoiseDistribution, distribution_of
from dp_pageviews.plan import Plan
from dp_pageviews.privacy.sampler import noise_of
from dp_pageviews.settings import Settings, paper_eras

log = logging.getLogger(__name__)

FALSE_ROWS = 0.1  # A day, from noise alone.
_MOST_FALSE_ROWS = 0.3  # Of each tier. The gate refuses a small file from one in all.


def threshold_for(noise: NoiseDistribution, cells: int) -> int:
    """The least at which noise alone makes no more than FALSE_ROWS, if all cells are empty."""
    thresholds = np.arange(1, int(10 * noise.standard_deviation) + 2)
    return int(thresholds[np.argmax(cells * noise.at_least(thresholds) <= FALSE_ROWS)])


def for_list(settings: Settings, plan: Plan, pages: int) -> Plan:
    plan = _with_bearable_threshold(settings, replace(plan, listed_pages=pages), pages)
    return _with_fitting_drop_rate(plan)


def _with_fitting_drop_rate(plan: Plan) -> Plan:
    """The paper measures it on cells well above its own threshold. A site's may be higher."""
    paper = paper_eras().current
    threshold = plan.mechanism.tiers[0].threshold
    is_chosen = plan.parameters.drop_rate_above != paper.drop_rate_above
    if is_chosen or threshold <= paper.release_threshold:
        return plan
    size = threshold * paper.drop_rate_above // paper.release_threshold
    return replace(plan, parameters=plan.parameters.model_copy(update={"drop_rate_above": size}))


def _with_bearable_threshold(settings: Settings, plan: Plan, pages: int) -> Plan:
    """Raises a threshold at which the gate would probably refuse the draw. It never lowers one."""
    bounds = plan.parameters.fail
    if "spurious_rate" in bounds.model_fields_set:  # The operator has said what is bearable.
        return plan
    latest = DatasetFolder.newest_day(settings)
    bearable = max(
        _MOST_FALSE_ROWS, (bounds.spurious_rate or 0) * (latest.rows if latest else 0) / 2
    )
    mechanism = plan.mechanism
    tiers = []
    for tier in mechanism.tiers:
        noise = distribution_of(noise_of(mechanism, tier))
        cells = pages * len(tier.countries)
        threshold = tier.threshold
        if cells * noise.at_least(threshold) > bearable:
            threshold = threshold_for(noise, cells)
            log.info(
                "%s: the list has %s pages, so the threshold is %d",
                plan.day,
                f"{pages:,}",
                threshold,
            )
        tiers.append(tier.model_copy(update={"threshold": threshold}))
    mechanism = mechanism.model_copy(update={"tiers": tuple(tiers)})
    return replace(plan, mechanism=mechanism)
