"""The `tumult` engine: the paper's implementation, on a stock Tumult Analytics Session."""

from collections.abc import Sequence
from functools import partial
from unittest.mock import patch

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from tmlt.analytics import CountMechanism, KeySet, QueryBuilder, Session
from tmlt.core.measurements import spark_measurements

from dp_pageviews.policy.keys import CELL, PAGE
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy.blocks import Suppression
from dp_pageviews.privacy.buckets import Bucketed
from dp_pageviews.privacy.grids import Shards, as_int32, grid_of
from dp_pageviews.privacy.keyspace import KeySpace, distinct_pages
from dp_pageviews.privacy.terms import privacy_budget, protected_change

_ROWS_PER_ARRAY = 10_000


class WarehouseNotSharedError(Exception):
    """Tumult's result came back incomplete."""


class StockEngine:
    """One Session a tier, each holding only the views from its own countries."""

    def __init__(self, counts: Bucketed | DataFrame, mechanism: Mechanism) -> None:
        counts = counts.frame() if isinstance(counts, Bucketed) else counts
        self._mechanism, self._spark = mechanism, counts.sparkSession
        views = _one_row_per_view(counts)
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

    def noisy_counts(
        self,
        keys: KeySpace,
        keep_from: Sequence[int],
        suppress: Suppression,
        kept: Shards | None = None,
    ) -> pd.DataFrame:
        mechanism = self._mechanism
        listed = distinct_pages(keys.pages).select([*PAGE, "public_views"]).to_pandas()
        pages = self._spark.createDataFrame(
            listed, "project string, page_id long, public_views long"
        )
        pages = pages.withColumn("page", F.concat_ws(" ", *PAGE))
        noise = CountMechanism.GAUSSIAN if mechanism.is_gaussian else CountMechanism.LAPLACE
        released = []
        with patch.object(spark_measurements, "get_materialized_df", _checkpointed):
            for session, tier, least in zip(
                self._sessions, mechanism.tiers, keep_from, strict=True
            ):
                countries = KeySet.from_dict({"country": list(tier.countries)})
                groups = KeySet.from_dataframe(pages.select("page")) * countries
                query = QueryBuilder("views").groupby(groups).count("count", noise)
                noisy = session.evaluate(query, privacy_budget(mechanism, tier.budget))
                if noisy.count() != groups.size():
                    raise WarehouseNotSharedError
                noisy = noisy.join(pages, "page").drop("page")
                released.append(suppress(noisy.where(F.col("count") >= least).toPandas()))
                if kept is not None:
                    kept += (
                        Bucketed.of(noisy)
                        .tables.flatMap(partial(_encoded, tier.countries))
                        .collect()
                    )
        return pd.concat(released).sort_values(CELL, ignore_index=True)


def _encoded(countries: Sequence[str], noisy: pa.Table) -> Shards:
    pages = noisy.group_by(PAGE).aggregate([]).sort_by([(key, "ascending") for key in PAGE])
    return grid_of(pages, countries, noisy, as_int32(noisy["count"].to_numpy())).encoded()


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
