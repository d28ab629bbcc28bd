"""Looks for a privacy violation on the worst pair of neighbouring inputs."""

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from dp_pageviews.plan import plan_for
from dp_pageviews.privacy import blocks
from dp_pageviews.privacy.sampler import noise_of, sample
from tests.support.homes import DAY, HISTORICAL_DAY, PRE_2017_DAY
from tests.support.statistics import FALSE_ALARM

TRIALS = 200_000


def totals(mechanism, views, broken):
    """For each trial, the sum over the pages that one reader can change."""
    pages_each = mechanism.contribution_bound if mechanism.is_gaussian else 1
    tier = mechanism.tiers[0]
    countries = tier.countries[:200]  # Each country of each group of pages is a trial.
    pages = TRIALS // len(countries) * pages_each
    listed = pa.table({"project": ["p"] * pages, "page_id": np.arange(pages)})
    cells = listed.take(np.repeat(np.arange(pages), len(countries)))
    cells = cells.append_column("country", [countries * pages])
    cells = cells.append_column("views", pa.repeat(views, len(cells)))[: len(cells) * bool(views)]
    with pytest.MonkeyPatch.context() as patch:
        if broken == "half the noise":
            patch.setattr(
                blocks, "sample", lambda noise, size: np.rint(sample(noise, size) / 2).astype(int)
            )
        if broken == "no noise on empty cells" and not views:
            patch.setattr(blocks, "sample", lambda noise, size: np.zeros(size, int))
        noisy = blocks.noisy_blocks([(countries, noise_of(mechanism, tier))], listed, cells)
        counts = np.concatenate([block.counts for block in noisy])
    return counts.reshape(-1, pages_each, len(countries)).sum(axis=1).ravel()


def violates(mechanism, broken):
    change = 1 if mechanism.is_gaussian else mechanism.contribution_bound
    hits, hits_without = (
        int((totals(mechanism, views, broken) >= mechanism.contribution_bound).sum())
        for views in (change, 0)
    )
    # The closest that the two probabilities of this event can plausibly be.
    p = stats.beta.ppf(FALSE_ALARM / 2, hits, TRIALS - hits + 1)
    q = stats.beta.isf(FALSE_ALARM / 2, hits_without + 1, TRIALS - hits_without)
    if mechanism.is_gaussian:  # ρ-zCDP bounds the Rényi divergence of order 2 by 2ρ.
        return np.log(p**2 / q + (1 - p) ** 2 / (1 - q)) > 2 * mechanism.budget.rho
    return np.log(p / q) > mechanism.budget.epsilon


@pytest.mark.parametrize("day", [DAY, HISTORICAL_DAY, PRE_2017_DAY], ids=str)
@pytest.mark.parametrize("broken", [None, "half the noise", "no noise on empty cells"])
def test_only_a_broken_mechanism_tells_neighbours_apart(settings, day, broken):
    assert violates(plan_for(settings, day).mechanism, broken) == bool(broken)
