"""The `tumult` engine: the paper's implementation, on a stock Tumult Analytics Session."""

from functools import partial
from typing import Any
from unittest.mock import patch

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from tmlt.analytics import (
    AddMaxRows,
    AddMaxRowsInMaxGroups,
    CountMechanism,
    KeySet,
    PureDPBudget,
    QueryBuilder,
    RhoZCDPBudget,
    Session,
)
from tmlt.core.measurements import spark_measurements
from tmlt.core.utils.exact_number import ExactNumber

import dp_pageviews.privacy.fast_engine  # noqa: F401  It turns off Tumult's exit hook.
from dp_pageviews.policy.keys import PAGE
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy.blocks import Postprocess
from dp_pageviews.privacy.buckets import Bucketed
from dp_pageviews.privacy.key_space import KeySpace
from dp_pageviews.privacy.spark_frames import postprocess_as_block, to_buckets, to_frame

_ROWS_PER_ARRAY = 10_000

PrivacyBudget = RhoZCDPBudget | PureDPBudget
ProtectedChange = AddMaxRowsInMaxGroups | AddMaxRows


class WarehouseNotSharedError(Exception):
    """Tumult's result came back incomplete."""


class TumultEngine:
    """One Session a tier, each holding only the views from its own countries."""

    def __init__(self, counts: Bucketed, mechanism: Mechanism) -> None:
        self._mechanism = mechanism
        views = _one_row_per_view(to_frame(counts))
        self._sessions = [
            Session.from_dataframe(
                privacy_budget(mechanism, tier.budget),
                "views",
                views.where(F.col("country").isin(*tier.countries)),
                protected_change(mechanism),
            )
            for tier in mechanism.tiers
        ]

    @property
    def budget_is_spent(self) -> bool:
        nothing = privacy_budget(self._mechanism, 0)
        return all(session.remaining_privacy_budget == nothing for session in self._sessions)

    def measure(self, keys: KeySpace, postprocess: Postprocess) -> list[Any]:
        mechanism = self._mechanism
        listed = keys.pages.select([*PAGE, "public_views"])
        pages = SparkSession.active().createDataFrame(
            listed.select(PAGE).to_pandas(), "project string, page_id long"
        )
        pages = pages.withColumn("page", F.concat_ws(" ", *PAGE))
        noise = CountMechanism.GAUSSIAN if mechanism.is_gaussian else CountMechanism.LAPLACE
        results = []
        with patch.object(spark_measurements, "get_materialized_df", _checkpointed):
            for session, tier in zip(self._sessions, mechanism.tiers, strict=True):
                countries = KeySet.from_dict({"country": list(tier.countries)})
                groups = KeySet.from_dataframe(pages.select("page")) * countries
                query = QueryBuilder("views").groupby(groups).count("count", noise)
                noisy = session.evaluate(query, privacy_budget(mechanism, tier.budget))
                if noisy.count() != groups.size():
                    raise WarehouseNotSharedError
                buckets = to_buckets(noisy.join(pages, "page").drop("page"))
                results += buckets.with_rows(
                    listed, partial(postprocess_as_block, tier.countries, postprocess)
                )
        return results


def protected_change(mechanism: Mechanism) -> ProtectedChange:
    """Returns the change for a table of single views, whose `page` joins project and page id."""
    if mechanism.is_gaussian:
        return AddMaxRowsInMaxGroups(
            "page", max_groups=mechanism.contribution_bound, max_rows_per_group=1
        )
    return AddMaxRows(mechanism.contribution_bound)


def privacy_budget(mechanism: Mechanism, amount: float | ExactNumber) -> PrivacyBudget:
    """Tumult rounds a float down. A Session does that to any budget, so it is given floats."""
    return RhoZCDPBudget(amount) if mechanism.is_gaussian else PureDPBudget(amount)


def _checkpointed(noisy: DataFrame, table_name: str) -> DataFrame:
    """Tumult fixes its noise by saving a table, which would be readable and need a shared disk.

    A local checkpoint fixes it too: Spark fails, and does not draw again, if a block is lost.
    """
    return noisy.localCheckpoint(eager=True)


def _one_row_per_view(counts: DataFrame) -> DataFrame:
    """Tumult protects rows, so a count of n must be n rows. Two stages keep the arrays small."""
    starts = F.sequence(F.lit(0), F.col("views") - 1, F.lit(_ROWS_PER_ARRAY))
    size = F.least(F.col("views") - F.col("start"), F.lit(_ROWS_PER_ARRAY)).cast("int")
    return (
        counts.where(F.col("views") > 0)
        .withColumn("start", F.explode(starts))
        .withColumn("view", F.explode(F.array_repeat(F.lit(0), size)))
        .select(F.concat_ws(" ", *PAGE).alias("page"), "country")
    )
