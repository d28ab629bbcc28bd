"""The fast engine: a Tumult Core measurement over cell counts, spent through Core's accountant."""

import atexit
from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from tmlt.core.domains.base import Domain
from tmlt.core.domains.spark_domains import SparkDataFrameDomain
from tmlt.core.measurements.base import Measurement
from tmlt.core.measurements.interactive_measurements import PrivacyAccountant, SequentialComposition
from tmlt.core.measurements.noise_mechanisms import AddDiscreteGaussianNoise, AddGeometricNoise
from tmlt.core.measures import PureDP, RhoZCDP
from tmlt.core.utils import cleanup
from tmlt.core.utils.exact_number import ExactNumber

from dp_pageviews.policy.keys import CELL
from dp_pageviews.policy.mechanism import Mechanism, exact
from dp_pageviews.privacy.blocks import NoisyColumns, Suppression, release_bucket
from dp_pageviews.privacy.buckets import Bucketed, cut, unpack
from dp_pageviews.privacy.grids import Shards
from dp_pageviews.privacy.keyspace import KeySpace, Pages, distinct_pages
from dp_pageviews.privacy.metric import CellCounts, CellDistance
from dp_pageviews.privacy.sampler import DiscreteGaussian, Noise, noise_of

# Tumult's exit hook would start a new Spark session after ours has stopped. The engines clean up.
atexit.unregister(cleanup._cleanup_temp)

_PAGES = pa.schema({"project": pa.string(), "page_id": pa.int64(), "public_views": pa.int64()})
_RELEASED = pa.schema([*_PAGES, ("country", pa.string()), ("count", pa.int64())])
_L1, _L2 = CellDistance(1), CellDistance(2)


class NoisyCounts(Measurement):
    """Adds noise to every cell of a key space and keeps the large ones."""

    def __init__(
        self,
        domain: Domain,
        pages: Pages,
        tiers: Sequence[NoisyColumns],
        suppress: Suppression,
        kept: Shards | None = None,
    ) -> None:
        """`kept` receives every noisy count. The guarantee covers them all, whatever is dropped."""
        countries = [code for tier in tiers for code in tier.countries]
        if len(countries) != len(set(countries)):
            raise ValueError("A country in two tiers would be measured twice.")
        self._pages = distinct_pages(pages).select(_PAGES.names).cast(_PAGES)
        self._tiers, self._suppress, self._kept = tuple(tiers), suppress, kept
        self._core_noise = [_core_measurement(tier.noise) for tier in tiers]
        (measure,) = {type(noise.output_measure) for noise in self._core_noise}
        domain = CellCounts() if isinstance(domain, SparkDataFrameDomain) else domain
        super().__init__(domain, _L2 if measure is RhoZCDP else _L1, measure(), False)

    def privacy_function(self, d_in: Any) -> Any:
        """Core's own. Tiers are disjoint, so the worst change lies wholly in the least noisy."""
        return max(noise.privacy_function(d_in) for noise in self._core_noise)

    def __call__(self, data: Bucketed | DataFrame) -> pd.DataFrame:
        counts, tiers, suppress = Bucketed.of(data), self._tiers, self._suppress
        pages = cut(self._pages, counts.buckets)  # Each page is in one bucket, with its counts.
        measure = partial(release_bucket, tiers, suppress, keeps_all=self._kept is not None)
        noisy = counts.tables.mapPartitionsWithIndex(
            lambda n, own: [measure(unpack(pages[n]), *own)]
        )
        # Collected once, since a lazy result would draw anew on each use; sorted, since the order
        # of arrival depends on the data.
        tables, kept = zip(*noisy.collect(), strict=True)
        if self._kept is not None:
            self._kept += [shard for own in kept for shard in own]
        released = pa.concat_tables([_RELEASED.empty_table(), *filter(None, tables)])
        return pd.DataFrame(released.to_pandas()).sort_values(CELL, ignore_index=True)


def sensitivity(mechanism: Mechanism) -> ExactNumber:
    """How far the protected change can move the counts: √k in L2, or m in L1. See counting.py."""
    bound = ExactNumber(mechanism.contribution_bound)
    return bound ** ExactNumber("1/2") if mechanism.is_gaussian else bound


def accountant_for(
    counts: Bucketed | DataFrame, distance: ExactNumber, budget: ExactNumber, *, is_zcdp: bool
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
    def __init__(self, counts: Bucketed | DataFrame, mechanism: Mechanism) -> None:
        self._mechanism = mechanism
        budget = ExactNumber(exact(max(tier.budget for tier in mechanism.tiers)))
        self._accountant = accountant_for(
            counts, sensitivity(mechanism), budget, is_zcdp=mechanism.is_gaussian
        )

    @property
    def budget_is_spent(self) -> bool:
        return bool(self._accountant.privacy_budget == 0)

    def noisy_counts(
        self,
        keys: KeySpace,
        keep_from: Sequence[int],
        suppress: Suppression,
        kept: Shards | None = None,
    ) -> pd.DataFrame:
        tiers = [
            NoisyColumns(tier.countries, noise_of(self._mechanism, tier), least)
            for tier, least in zip(self._mechanism.tiers, keep_from, strict=True)
        ]
        return self._accountant.measure(
            NoisyCounts(CellCounts(), keys.pages, tiers, suppress, kept)
        )


def _core_measurement(noise: Noise) -> AddDiscreteGaussianNoise | AddGeometricNoise:
    if isinstance(noise, DiscreteGaussian):
        return AddDiscreteGaussianNoise(ExactNumber(noise.sigma_squared))
    return AddGeometricNoise(ExactNumber(noise.scale))
