"""Picking the truth out of the census, without bringing its small cells to the driver."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.aggregate.census import Census
from dp_pageviews.plan import Plan
from dp_pageviews.policy.adaptive import PER_MILLION, AdaptiveRule
from dp_pageviews.policy.bounds import TOP
from dp_pageviews.policy.keys import CELL, PAGE
from dp_pageviews.privacy.buckets import Bucketed, cut, plain, unpack
from dp_pageviews.privacy.keyspace import KeySpace, distinct_pages
from dp_pageviews.quality.truth import Tally, Truth

_KEYS = pa.schema({"project": pa.string(), "page_id": pa.int64(), "country": pa.string()})
_BASELINES = ("views", "all_views")


def gather_truth(
    census: Census,
    plan: Plan,
    released: pd.DataFrame,
    key_space: KeySpace | None = None,
    rule: AdaptiveRule | None = None,
) -> Truth:
    countries, cells = plan.mechanism.countries, Bucketed.of(census.cells)
    totals = census.totals[census.totals["country"].isin(countries)]
    keys = cut(pa.Table.from_pandas(released[CELL], _KEYS, preserve_index=False), cells.buckets)
    top = TOP if totals["large_cells"].sum() < TOP else 0
    pick = partial(_pick, countries, census.large_from, top)
    picked = cells.tables.mapPartitionsWithIndex(lambda n, own: [pick(unpack(keys[n]), *own)])
    wanted, candidates = (pa.concat_tables(own) for own in zip(*picked.collect(), strict=True))
    kept = pa.concat_tables([wanted, *_top(candidates, top)]).to_pandas().drop_duplicates(CELL)

    inside = totals[totals["in_key_space"].astype(bool)].set_index("country")[
        "cells_with_all_views"
    ]
    return Truth(
        kept.astype({"public_views": float}),
        released[[*PAGE, "public_views"]].drop_duplicates(),
        Tally(
            cells_with_views=int(totals["cells_with_views"].sum()),
            cells_with_all_views=int(totals["cells_with_all_views"].sum()),
            empty_cells={code: census.pages - int(inside.get(code, 0)) for code in countries},
            drop_rate_above=plan.parameters.drop_rate_above,
            pages=census.pages,
            empty_cells_at_floor=_empty_at_floor(cells, key_space, rule)
            if key_space and rule
            else None,
            **asdict(census.volumes),
        ),
    )


def _empty_at_floor(cells: Bucketed, key_space: KeySpace, rule: AdaptiveRule) -> dict[str, int]:
    pages = distinct_pages(key_space.pages).select([*PAGE, "public_views"]).to_pandas()
    likely = [
        own[own["public_views"] * share >= rule.likely_from * PER_MILLION].assign(country=code)
        for project, own in pages.groupby("project")
        for code, share in rule.shares.get(project, {}).items()
    ]
    rows = pd.concat([_KEYS.empty_table().to_pandas(), *likely])[CELL]
    keys = cut(pa.Table.from_pandas(rows, _KEYS, preserve_index=False), cells.buckets)
    empty = cells.tables.mapPartitionsWithIndex(
        lambda n, own: [
            unpack(keys[n]).join(
                plain(next(iter(own)).select(CELL)), CELL, join_type="left anti", use_threads=False
            )
        ]
    )
    return dict(pa.concat_tables(empty.collect())["country"].to_pandas().value_counts().to_dict())


def _pick(
    countries: Sequence[str], large_from: int, top: int, released: pa.Table, cells: pa.Table
) -> tuple[pa.Table, pa.Table]:
    """A bucket's large and released cells, and those that may be among the day's top ones."""
    cells = plain(cells.drop_columns("cells"))
    publishable = pc.is_in(cells["country"], pa.array(countries, pa.string()))
    cells = cells.filter(pc.and_(publishable, cells["page_id"].is_valid()))
    is_large = np.asarray(cells["all_views"]) >= large_from
    small = cells.filter(~is_large).join(released, CELL, join_type="left semi", use_threads=False)
    return pa.concat_tables([cells.filter(is_large), small]), pa.concat_tables(_top(cells, top))


def _top(cells: pa.Table, number: int) -> list[pa.Table]:
    if not (number and len(cells)):
        return [cells[:0]]
    cells = cells.group_by(cells.column_names, use_threads=False).aggregate([])
    orders = ([(size, "descending"), *((key, "ascending") for key in CELL)] for size in _BASELINES)
    return [cells.take(pc.select_k_unstable(cells, number, order)) for order in orders]
