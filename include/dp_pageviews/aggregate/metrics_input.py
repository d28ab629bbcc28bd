"""Collecting the true counts that the metrics need, without bringing small cells to the driver."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.aggregate.true_counts import TrueCounts
from dp_pageviews.plan import Plan
from dp_pageviews.policy.adaptive import PER_MILLION, AdaptiveRule
from dp_pageviews.policy.bounds import TOP
from dp_pageviews.policy.keys import CELL, PAGE
from dp_pageviews.privacy.buckets import Bucketed, without_dictionaries
from dp_pageviews.quality.truth import DayTotals, Truth

_KEYS = pa.schema({"project": pa.string(), "page_id": pa.int64(), "country": pa.string()})
_BASELINES = ("views", "all_views")


def collect_truth(
    true_counts: TrueCounts,
    plan: Plan,
    released: pd.DataFrame,
    pages: pa.Table,
    rule: AdaptiveRule | None,
) -> Truth:
    countries = plan.mechanism.countries
    totals = true_counts.totals[true_counts.totals["country"].isin(countries)]
    top = TOP if totals["large_cells"].sum() < TOP else 0
    picked = true_counts.cells.with_rows(
        _keys(released), partial(_pick, countries, true_counts.large_from, top)
    )
    wanted, candidates = (pa.concat_tables(tables) for tables in zip(*picked, strict=True))
    kept = pa.concat_tables([wanted, *_top(candidates, top)]).to_pandas().drop_duplicates(CELL)

    inside = totals[totals["in_key_space"].astype(bool)].set_index("country")
    viewed = inside["cells_with_all_views"]
    return Truth(
        kept.astype({"public_views": float}),
        released[[*PAGE, "public_views"]].drop_duplicates(),
        DayTotals(
            cells_with_views=int(totals["cells_with_views"].sum()),
            cells_with_all_views=int(totals["cells_with_all_views"].sum()),
            empty_cells={code: len(pages) - int(viewed.get(code, 0)) for code in countries},
            drop_rate_above=plan.parameters.drop_rate_above,
            pages=len(pages),
            empty_cells_at_floor=_empty_at_floor(true_counts.cells, pages, rule) if rule else None,
            **asdict(true_counts.input_figures),
        ),
    )


def _keys(cells: pd.DataFrame) -> pa.Table:
    return pa.Table.from_pandas(cells[CELL], _KEYS, preserve_index=False)


def _empty_at_floor(cells: Bucketed, pages: pa.Table, rule: AdaptiveRule) -> dict[str, int]:
    likely = [
        rows[rows["public_views"] * share >= rule.likely_from * PER_MILLION].assign(country=code)
        for project, rows in pages.select([*PAGE, "public_views"]).to_pandas().groupby("project")
        for code, share in rule.shares.get(project, {}).items()
    ]
    if not likely:
        return {}
    empty = pa.concat_tables(cells.with_rows(_keys(pd.concat(likely)), _without_views))
    return dict(empty["country"].to_pandas().value_counts().to_dict())


def _without_views(keys: pa.Table, cells: pa.Table) -> pa.Table:
    viewed = without_dictionaries(cells.filter(pc.field("all_views") > 0).select(CELL))
    return keys.join(viewed, CELL, join_type="left anti", use_threads=False)


def _pick(
    countries: Sequence[str], large_from: int, top: int, released: pa.Table, cells: pa.Table
) -> tuple[pa.Table, pa.Table]:
    """A bucket's large and released cells, and those that may be among the day's top ones."""
    cells = without_dictionaries(cells.drop_columns("cells"))
    publishable = pc.is_in(cells["country"], pa.array(countries, pa.string()))
    cells = cells.filter(pc.and_(publishable, cells["page_id"].is_valid()))
    is_large = np.asarray(cells["all_views"]) >= large_from
    small = cells.filter(~is_large).join(released, CELL, join_type="left semi", use_threads=False)
    return pa.concat_tables([cells.filter(is_large), small]), pa.concat_tables(_top(cells, top))


def _top(cells: pa.Table, number: int) -> list[pa.Table]:
    if not (number and len(cells)):
        return [cells.schema.empty_table()]  # An empty slice would carry all rows to the driver.
    cells = cells.group_by(cells.column_names, use_threads=False).aggregate([])
    orders = ([(size, "descending"), *((key, "ascending") for key in CELL)] for size in _BASELINES)
    return [cells.take(pc.select_k_unstable(cells, number, order)) for order in orders]
