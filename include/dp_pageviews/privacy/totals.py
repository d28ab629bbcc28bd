"""A site's totals: from the views of a loaded day to three tables of noisy counts.

A visitor has exactly one view whose page number is 1 (see visitors.py). It adds 1 to `visitors`,
and 1 to at most one row of `country`. So each of those tables moves by at most 1.

A reader has at most k flagged views, each of another page. Each adds 1 to one row of `page`. So
that table moves by at most √k.

Each table is then measured as the cells are, at its own share of ρ, and keeps every row.
"""

from collections.abc import Iterable

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import SparkSession

from dp_pageviews.policy.keys import CELL, PAGE
from dp_pageviews.policy.mechanism import EVERYWHERE, Mechanism
from dp_pageviews.privacy.algorithm import release_counts
from dp_pageviews.privacy.buckets import Bucketed
from dp_pageviews.privacy.key_space import KeySpace

_NO_PAGE = 0
_COUNTS = pa.schema(
    {"project": pa.string(), "page_id": pa.int64(), "country": pa.string(), "views": pa.int64()}
)


def count_totals(views: Iterable[pa.Table]) -> dict[str, pa.Table]:
    """`views` have `page_id`, `country`, `flag` and `number`. A table's name is its project."""
    parts: dict[str, list[pa.Table]] = {"visitors": [], "country": [], "page": []}
    for rows in views:
        first = rows.filter(pc.equal(rows["number"], 1))
        flagged = rows.filter(rows["flag"])
        no_page = pa.repeat(_NO_PAGE, len(first))
        parts["visitors"].append(_counted("visitors", no_page, pa.repeat(EVERYWHERE, len(first))))
        parts["country"].append(_counted("country", no_page, first["country"]))
        everywhere = pa.repeat(EVERYWHERE, len(flagged))
        parts["page"].append(_counted("page", flagged["page_id"], everywhere))
    return {name: pa.concat_tables([_COUNTS.empty_table(), *each]) for name, each in parts.items()}


def release_totals(
    counts: dict[str, pa.Table], pages: pa.Table, mechanism: Mechanism, engine: str
) -> pd.DataFrame:
    """`counts` is the only private argument. Returns rows of `table`, `key` and `count`."""
    context, tables = SparkSession.active().sparkContext, []
    for part in mechanism.totals:
        of_table = mechanism.of_total(part)
        keys = KeySpace(_pages_of(part.table, pages), of_table.countries)
        private = Bucketed(context.parallelize([counts[part.table]], 1), _COUNTS)
        rows = release_counts(private, keys, of_table, None, engine).rows
        key = rows["country"] if part.table == "country" else rows["title"]
        table = pd.DataFrame({"table": part.table, "key": key, "count": rows["count"]})
        tables.append(table.sort_values("key"))
    return pd.concat(tables, ignore_index=True)


def _counted(table: str, page_ids: pa.Array, countries: pa.Array) -> pa.Table:
    cells = pa.table([pa.repeat(table, len(page_ids)), page_ids, countries], CELL)
    counts = cells.group_by(CELL, use_threads=False).aggregate([([], "count_all")])
    return counts.select([*CELL, "count_all"]).rename_columns(_COUNTS.names).cast(_COUNTS)


def _pages_of(table: str, listed: pa.Table) -> pa.Table:
    """The public pages of a table. One that is not by page has a single page, with no title."""
    ids, titles = (listed["page_id"], listed["title"]) if table == "page" else ([_NO_PAGE], [""])
    columns = [pa.repeat(table, len(ids)), ids, pa.repeat(0, len(ids)), titles]
    return pa.table(columns, [*PAGE, "public_views", "title"])
