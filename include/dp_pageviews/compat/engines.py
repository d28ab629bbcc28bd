"""The engines as 0.1 offered them, with Spark's DataFrames and in Tumult Analytics' terms."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import to_arrow_schema
from tmlt.analytics import AddMaxRowsInMaxGroups, RhoZCDPBudget
from tmlt.core.measurements.interactive_measurements import PrivacyAccountant
from tmlt.core.utils.exact_number import ExactNumber

from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.keys import CELL
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.privacy import fast_engine
from dp_pageviews.privacy import key_space as keys_module
from dp_pageviews.privacy.algorithm import engine_named, release_counts
from dp_pageviews.privacy.blocks import Postprocess, noisy_blocks
from dp_pageviews.privacy.fast_engine import accountant_for
from dp_pageviews.privacy.sampler import Noise
from dp_pageviews.privacy.spark_frames import to_buckets
from dp_pageviews.privacy.tumult_engine import PrivacyBudget, ProtectedChange

Suppression = Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True)
class KeySpace:
    pages: Any
    countries: list[str]


@dataclass(frozen=True)
class NoisyColumns:
    countries: tuple[str, ...]
    noise: Noise
    keep_from: int


def key_space(public_counts: DataFrame, mechanism: Mechanism) -> KeySpace:
    is_popular = public_counts["public_views"] >= mechanism.ingestion_threshold
    return KeySpace(public_counts.where(is_popular), mechanism.countries)


def arrow_keys(keys: Any) -> keys_module.KeySpace:
    pages = pa.Table.from_pandas(keys.pages.toPandas(), to_arrow_schema(keys.pages.schema))
    return keys_module.KeySpace(pages, keys.countries)


def release(
    counts: DataFrame, keys: KeySpace, mechanism: Mechanism, rule: AdaptiveRule | None, engine: str
) -> pd.DataFrame:
    return release_counts(to_buckets(counts), arrow_keys(keys), mechanism, rule, engine).rows


def release_blocks(
    tiers: Sequence[NoisyColumns], suppress: Suppression, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Each input row is a page, with the list of its non-empty cells."""
    for batch in batches:
        pages, cells = pa.table(batch).drop_columns("cells"), batch["cells"].flatten()
        counts = pages.take(np.repeat(np.arange(len(pages)), batch["cells"].value_lengths()))
        for name in ("country", "views"):
            counts = counts.append_column(name, cells.field(name))
        for block in noisy_blocks([(tier.countries, tier.noise) for tier in tiers], pages, counts):
            large = block.cells_from(
                next(t.keep_from for t in tiers if t.countries == block.countries)
            )
            yield from large.take(suppress(large.to_pandas()).index.to_numpy()).to_batches()


def _suppressing(least: Mapping[tuple[str, ...], int], suppress: Suppression) -> Postprocess:
    return lambda blocks: [suppress(b.cells_from(least[b.countries]).to_pandas()) for b in blocks]


def _joined(buckets: list[list[pd.DataFrame]]) -> pd.DataFrame:
    return pd.concat(rows for bucket in buckets for rows in bucket).sort_values(
        CELL, ignore_index=True
    )


class NoisyCounts(fast_engine.AddNoise):
    def __init__(
        self, domain: Any, pages: DataFrame, tiers: Sequence[NoisyColumns], suppress: Suppression
    ) -> None:
        super().__init__(
            arrow_keys(KeySpace(pages, [])).pages,
            [(tier.countries, tier.noise) for tier in tiers],
            _suppressing({tier.countries: tier.keep_from for tier in tiers}, suppress),
        )

    def __call__(self, data: Any) -> pd.DataFrame:
        return _joined(super().__call__(to_buckets(data)))


class FastEngine:
    _name = "fast"

    def __init__(self, counts: DataFrame, mechanism: Mechanism) -> None:
        self._engine = engine_named(self._name)(to_buckets(counts), mechanism)
        self._countries = [tier.countries for tier in mechanism.tiers]

    @property
    def budget_is_spent(self) -> bool:
        return bool(self._engine.budget_is_spent)

    def noisy_counts(
        self, keys: KeySpace, keep_from: Sequence[int], suppress: Suppression
    ) -> pd.DataFrame:
        least = dict(zip(self._countries, keep_from, strict=True))
        return _joined(self._engine.measure(arrow_keys(keys), _suppressing(least, suppress)))


class StockEngine(FastEngine):
    _name = "tumult"


ENGINES = {"fast": FastEngine, "tumult": StockEngine}


def open_accountant(
    counts: Any, change: ProtectedChange, budget: PrivacyBudget
) -> PrivacyAccountant:
    if isinstance(change, AddMaxRowsInMaxGroups):
        distance = change.max_rows_per_group * ExactNumber(change.max_groups) ** ExactNumber("1/2")
    else:
        distance = ExactNumber(change.max_rows)
    is_zcdp = isinstance(budget, RhoZCDPBudget)
    return accountant_for(counts, distance, ExactNumber(budget.value), is_zcdp=is_zcdp)
