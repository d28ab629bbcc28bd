"""A site's totals: from the numbered views of a day to the tables that policy/totals.py declares.

A visitor has exactly one first view (see visitors.py). In a table that counts visitors, that view
adds 1 to at most one row. So such a table moves by at most 1.

A reader has at most k flagged views, each of another page. In the table of pages, each adds 1 to
one row. So that table moves by at most √k.

Each table is then measured as the cells are, at its own share of ρ, and keeps every row.
"""

from collections.abc import Iterable, Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import SparkSession

from dp_pageviews.policy.keys import CELL, PAGE
from dp_pageviews.policy.mechanism import EVERYWHERE, Mechanism
from dp_pageviews.policy.page_paths import key_in_totals
from dp_pageviews.policy.totals import TABLES, TotalsTable
from dp_pageviews.privacy.algorithm import release_counts
from dp_pageviews.privacy.buckets import Bucketed
from dp_pageviews.privacy.key_space import KeySpace

_COUNTS = pa.schema(
    {"project": pa.string(), "page_id": pa.int64(), "country": pa.string(), "views": pa.int64()}
)


def count_totals(views: Iterable[pa.Table], mechanism: Mechanism) -> dict[str, pa.Table]:
    """Returns the true counts of each table. `views` have `flag`, `is_first` and the keys."""
    sums = {part.table: _COUNTS.empty_table() for part in mechanism.totals}
    for rows in views:
        first_views = rows.filter(rows["is_first"])
        flagged_views = rows.filter(rows["flag"])
        for name in sums:
            table = TABLES[name]
            counted = first_views if table.counts_visitors else flagged_views
            sums[name] = _added_up([sums[name], _count_cells(_cells_of(table, mechanism, counted))])
    return sums


def added_totals(parts: Sequence[dict[str, pa.Table]]) -> dict[str, pa.Table]:
    """Each view was counted in one of the parts."""
    return {name: _added_up([part[name] for part in parts]) for name in parts[0]}


def release_totals(
    counts: dict[str, pa.Table], pages: pa.Table, mechanism: Mechanism, engine: str
) -> pd.DataFrame:
    """`counts` is the only private argument. Returns rows of `table`, `key` and `count`."""
    context = SparkSession.active().sparkContext
    released = []
    for part in mechanism.totals:
        table = TABLES[part.table]
        of_table = mechanism.of_total(part)
        keys = KeySpace(_pages_of(table, mechanism, pages), of_table.countries)
        private = Bucketed(context.parallelize([counts[table.name]], 1), _COUNTS)
        rows = release_counts(private, keys, of_table, None, engine).rows
        key = rows["country"] if table.is_by_country else rows["title"]
        rows = pd.DataFrame({"table": table.name, "key": key, "count": rows["count"]})
        released.append(rows.sort_values("key"))
    return pd.concat(released, ignore_index=True)


def _cells_of(table: TotalsTable, mechanism: Mechanism, views: pa.Table) -> pa.Table:
    """Each view's cell. The table's name is its project, and a fixed key's position is its page."""
    page_ids = pa.repeat(0, len(views))
    countries = pa.repeat(EVERYWHERE, len(views))
    if table.is_by_country:
        countries = views[table.key_column].cast(pa.string())
    elif table.is_by_page:
        page_ids = views[table.key_column]
    elif table.key_column:
        page_ids = pc.index_in(views[table.key_column], pa.array(mechanism.fixed_keys(table)))
    cells = pa.table([pa.repeat(table.name, len(views)), page_ids, countries], CELL)
    return cells.filter(cells["page_id"].is_valid())


def _count_cells(cells: pa.Table) -> pa.Table:
    counts = cells.group_by(CELL, use_threads=False).aggregate([([], "count_all")])
    return counts.select([*CELL, "count_all"]).rename_columns(_COUNTS.names).cast(_COUNTS)


def _added_up(counts: Sequence[pa.Table]) -> pa.Table:
    sums = pa.concat_tables(counts).group_by(CELL, use_threads=False).aggregate([("views", "sum")])
    return sums.select([*CELL, "views_sum"]).rename_columns(_COUNTS.names)


def _pages_of(table: TotalsTable, mechanism: Mechanism, listed: pa.Table) -> pa.Table:
    """The public pages of a table. One that is by country has a single page, with no title."""
    if table.is_by_page:
        ids = listed["page_id"]
        titles = list(map(key_in_totals, ids.to_pylist(), listed["title"].to_pylist()))
    else:
        titles = list(mechanism.fixed_keys(table)) or [""]
        ids = list(range(len(titles)))
    columns = [pa.repeat(table.name, len(ids)), ids, pa.repeat(0, len(ids)), titles]
    return pa.table(columns, [*PAGE, "public_views", "title"])
