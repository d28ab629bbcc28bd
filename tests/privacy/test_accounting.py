import math
from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats

from dp_pageviews.policy.guarantee import GATE_CHANCE, Cost
from dp_pageviews.privacy.accounting import guarantees_of, least_epsilon


def tight_epsilon(variances, k, delta=1e-7):
    return least_epsilon([(variance, k) for variance in variances], delta)


def continuous_epsilon(rho, delta=1e-7):
    """Balle and Wang's formula for the Gaussian mechanism."""
    mu = math.sqrt(2 * rho)

    def excess(e):
        tails = stats.norm.logcdf([mu / 2 - e / mu, -mu / 2 - e / mu])
        return math.exp(tails[0]) - math.exp(e + tails[1]) - delta

    return optimize.brentq(excess, 0, 500)


@pytest.mark.parametrize(
    ("rhos", "k"),
    [([0.015], 10), ([0.015, 0.015], 10), ([0.015, 0.03, 0.002], 20), ([1e-5], 100), ([0.5], 100)],
)
def test_wide_noise_has_the_epsilon_of_continuous_noise(rhos, k):
    found = tight_epsilon([k / (2 * rho) for rho in rhos], k)
    assert -0.0005 < found - continuous_epsilon(sum(rhos)) < 0.002


def test_the_default_guarantee():
    assert tight_epsilon([1000 / 3], 10) == 0.8


@pytest.mark.parametrize(("variances", "k"), [([1.0], 1), ([2.0], 3), ([1.5, 4.0], 2)])
def test_narrow_noise_against_the_definition_summed_over_every_output(variances, k):
    values, cells = np.arange(-16, 18), [v for v in variances for _ in range(k)]
    outputs = np.array(list(product(values, repeat=len(cells))))
    norm = np.prod([np.exp(-(np.arange(-99, 100) ** 2) / (2 * v)).sum() for v in cells])
    one, other = (np.exp(-((outputs - n) ** 2) @ (0.5 / np.array(cells))) / norm for n in (0, 1))

    def delta(epsilon):
        return np.maximum(0, one - math.exp(epsilon) * other).sum()

    found = tight_epsilon(variances, k)
    assert delta(found) <= 1e-7 < delta(found - 0.002)


@pytest.mark.parametrize("rhos", [[0.015], [0.015] * 5, [0.5], [0.5, 0.5]])
def test_the_stated_delta_covers_the_noise_and_the_gate(rhos):
    costs = [
        Cost(draw=n, noise="discrete_gaussian", contribution_bound=100, budget=rho)
        for n, rho in enumerate(rhos)
    ]
    (stated,) = guarantees_of(costs)
    gate = len(rhos) * GATE_CHANCE * (1 + math.exp(stated.epsilon))
    assert tight_epsilon([50 / rho for rho in rhos], 100, stated.delta - gate) <= stated.epsilon
    assert (stated.delta == 1e-7) == (sum(rhos) <= 0.5)
