"""The fast engine: a Tumult Core measurement over cell counts, spent through Core's accountant."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from tmlt.analytics import AddMaxRowsInMaxGroups, RhoZCDPBudget
from tmlt.core.domains.spark_domains import SparkDataFrameDomain
from tmlt.core.measurements.base import Measurement
from tmlt.core.measurements.interactive_measurements import PrivacyAccountant, SequentialComposition
from tmlt.core.measurements.noise_mechanisms import AddDiscreteGaussianNoise, AddGeometricNoise
from tmlt.core.measures import PureDP, RhoZCDP
from tmlt.core.metrics import AbsoluteDifference, OnColumn, RootSumOfSquared, SumOf
from tmlt.core.utils.exact_number import ExactNumber

from dp_pageviews.policy.keys import CELL, PAGE
from dp_pageviews.policy.mechanism import Mechanism, exact
from dp_pageviews.privacy.blocks import NoisyColumns, Suppression, release_blocks
from dp_pageviews.privacy.keyspace import KeySpace
from dp_pageviews.privacy.sampler import DiscreteGaussian, Noise, noise_of
from dp_pageviews.privacy.terms import (
    PrivacyBudget,
    ProtectedChange,
    privacy_budget,
    protected_change,
)

_L1 = OnColumn("views", SumOf(AbsoluteDifference()))
_L2 = OnColumn("views", RootSumOfSquared(AbsoluteDifference()))


class NoisyCounts(Measurement):
    """Adds noise to every cell of a key space and keeps the large ones.

    The input is a vector of counts stored sparsely: a cell without a row counts zero.
    """

    def __init__(
        self,
        domain: SparkDataFrameDomain,
        pages: DataFrame,
        tiers: Sequence[NoisyColumns],
        suppress: Suppression,
    ) -> None:
        countries = [code for tier in tiers for code in tier.countries]
        if len(countries) != len(set(countries)):
            raise ValueError("A country in two tiers would be measured twice.")
        self._pages, self._tiers, self._suppress = pages, tuple(tiers), suppress
        self._core_noise = [_core_measurement(tier.noise) for tier in tiers]
        (measure,) = {type(noise.output_measure) for noise in self._core_noise}
        super().__init__(domain, _L2 if measure is RhoZCDP else _L1, measure(), False)

    def privacy_function(self, d_in: Any) -> Any:
        """Core's own. Tiers are disjoint, so the worst change lies wholly in the least noisy."""
        return max(noise.privacy_function(d_in) for noise in self._core_noise)

    def __call__(self, data: DataFrame) -> pd.DataFrame:
        cell = F.when(F.col("views").isNotNull(), F.struct("country", "views"))
        by_page = (
            self._pages.select(*PAGE, "public_views")
            .join(data.hint("shuffle_hash"), PAGE, "left")
            .groupBy(*PAGE)
            .agg(
                F.max("public_views").cast("long").alias("public_views"),
                F.collect_list(cell).alias("cells"),
            )
        )
        noisy = by_page.mapInArrow(
            partial(release_blocks, self._tiers, self._suppress),
            "project string, page_id long, public_views long, country string, count long",
        )
        # Collected once, since a lazy result would draw anew on each use; sorted, since the order
        # of arrival depends on the data.
        return pd.DataFrame(noisy.toPandas()).sort_values(CELL, ignore_index=True)


def open_accountant(
    counts: DataFrame, change: ProtectedChange, budget: PrivacyBudget
) -> PrivacyAccountant:
    """The distance is how far `change`, made to the table of views, can move its cell counts."""
    if isinstance(change, AddMaxRowsInMaxGroups):
        distance = change.max_rows_per_group * ExactNumber(change.max_groups) ** ExactNumber("1/2")
    else:
        distance = ExactNumber(change.max_rows)
    composition = SequentialComposition(
        input_domain=SparkDataFrameDomain.from_spark_schema(counts.schema),
        input_metric=_L2 if isinstance(change, AddMaxRowsInMaxGroups) else _L1,
        output_measure=RhoZCDP() if isinstance(budget, RhoZCDPBudget) else PureDP(),
        d_in=distance,
        privacy_budget=budget.value,
    )
    return PrivacyAccountant.launch(composition, counts)


class FastEngine:
    def __init__(self, counts: DataFrame, mechanism: Mechanism) -> None:
        self._mechanism = mechanism
        self._domain = SparkDataFrameDomain.from_spark_schema(counts.schema)
        largest = max(tier.budget for tier in mechanism.tiers)
        budget = privacy_budget(mechanism, ExactNumber(exact(largest)))
        self._accountant = open_accountant(counts, protected_change(mechanism), budget)

    @property
    def budget_is_spent(self) -> bool:
        return bool(self._accountant.privacy_budget == 0)

    def noisy_counts(
        self, keys: KeySpace, keep_from: Sequence[int], suppress: Suppression
    ) -> pd.DataFrame:
        tiers = [
            NoisyColumns(tier.countries, noise_of(self._mechanism, tier), least)
            for tier, least in zip(self._mechanism.tiers, keep_from, strict=True)
        ]
        return self._accountant.measure(NoisyCounts(self._domain, keys.pages, tiers, suppress))


def _core_measurement(noise: Noise) -> AddDiscreteGaussianNoise | AddGeometricNoise:
    if isinstance(noise, DiscreteGaussian):
        return AddDiscreteGaussianNoise(ExactNumber(noise.sigma_squared))
    return AddGeometricNoise(ExactNumber(noise.scale))
