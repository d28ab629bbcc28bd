"""The fast engine: a Tumult Core measurement over cell counts, spent through Core's accountant."""

import atexit
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
from tmlt.core.measurements.base import Measurement
from tmlt.core.measurements.interactive_measurements import PrivacyAccountant, SequentialComposition
from tmlt.core.measurements.noise_mechanisms import AddDiscreteGaussianNoise, AddGeometricNoise
from tmlt.core.measures import PureDP, RhoZCDP
from tmlt.core.utils import cleanup
from tmlt.core.utils.exact_number import ExactNumber

from dp_pageviews.policy.keys import PAGE
from dp_pageviews.policy.mechanism import Mechanism, exact
from dp_pageviews.privacy.blocks import NoiseTier, Postprocess, noisy_blocks
from dp_pageviews.privacy.buckets import Bucketed
from dp_pageviews.privacy.key_space import KeySpace
from dp_pageviews.privacy.metric import CellCounts, CellDistance
from dp_pageviews.privacy.sampler import DiscreteGaussian, Noise, noise_of

# Tumult's exit hook would start a new Spark session after ours has stopped.
atexit.unregister(cleanup._cleanup_temp)

_L1 = CellDistance(1)
_L2 = CellDistance(2)


class AddNoise(Measurement):
    """Adds noise to every cell of a key space, and returns each bucket's post-processed counts."""

    def __init__(
        self, pages: pa.Table, tiers: Sequence[NoiseTier], postprocess: Postprocess
    ) -> None:
        codes = [code for countries, _ in tiers for code in countries]
        if len(codes) != len(set(codes)):
            raise ValueError("A country in two tiers would be measured twice.")
        self._pages = pages
        self._tiers = tuple(tiers)
        self._postprocess = postprocess
        self._core_noise = [_core_measurement(noise) for _, noise in tiers]
        (measure,) = {type(noise.output_measure) for noise in self._core_noise}
        super().__init__(CellCounts(), _L2 if measure is RhoZCDP else _L1, measure(), False)

    def privacy_function(self, d_in: Any) -> Any:
        """Core's own. Tiers are disjoint, so the worst change lies wholly in the least noisy."""
        return max(noise.privacy_function(d_in) for noise in self._core_noise)

    def __call__(self, data: Bucketed) -> Any:
        """The results are collected once, since a lazy one would draw new noise on each use."""
        tiers = self._tiers
        postprocess = self._postprocess
        return data.with_rows(
            self._pages, lambda pages, counts: postprocess(noisy_blocks(tiers, pages, counts))
        )


def sensitivity(mechanism: Mechanism) -> ExactNumber:
    """How far the protected change can move the counts: √k in L2, or m in L1. See counting.py."""
    bound = ExactNumber(mechanism.contribution_bound)
    return bound ** ExactNumber("1/2") if mechanism.is_gaussian else bound


def accountant_for(
    counts: Bucketed, distance: ExactNumber, budget: ExactNumber, *, is_zcdp: bool
) -> PrivacyAccountant:
    composition = SequentialComposition(
        input_domain=CellCounts(),
        input_metric=_L2 if is_zcdp else _L1,
        output_measure=RhoZCDP() if is_zcdp else PureDP(),
        d_in=distance,
        privacy_budget=budget,
    )
    return PrivacyAccountant.launch(composition, counts)


class FastEngine:
    def __init__(self, counts: Bucketed, mechanism: Mechanism) -> None:
        self._mechanism = mechanism
        budget = ExactNumber(exact(max(tier.budget for tier in mechanism.tiers)))
        self._accountant = accountant_for(
            counts, sensitivity(mechanism), budget, is_zcdp=mechanism.is_gaussian
        )

    @property
    def budget_is_spent(self) -> bool:
        return bool(self._accountant.privacy_budget == 0)

    def measure(self, keys: KeySpace, postprocess: Postprocess) -> list[Any]:
        mechanism = self._mechanism
        pages = keys.pages.select([*PAGE, "public_views"])
        tiers = [(tier.countries, noise_of(mechanism, tier)) for tier in mechanism.tiers]
        return list(self._accountant.measure(AddNoise(pages, tiers, postprocess)))


def _core_measurement(noise: Noise) -> AddDiscreteGaussianNoise | AddGeometricNoise:
    if isinstance(noise, DiscreteGaussian):
        return AddDiscreteGaussianNoise(ExactNumber(noise.sigma_squared))
    return AddGeometricNoise(ExactNumber(noise.scale))
