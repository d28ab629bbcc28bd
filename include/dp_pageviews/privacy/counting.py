"""From rows of the log to counts by cell. The sensitivity rests on this file.

A row belongs to one cell, by its own columns alone. It adds 1 there if it is a flagged view, or its
view_count if it is an hourly sum. So a device's k flagged views of distinct pages move k counts by
1 each, and any m views move the counts by m in all. Sums of counts are counts, so it does not
matter how the rows are split among files and tasks.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.policy.keys import CELL
from dp_pageviews.privacy.buckets import TEXT

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

UNKNOWN_COUNTRY = "--"
COUNTS = pa.schema(
    {
        "project": TEXT,
        "page_id": pa.int64(),
        "country": TEXT,
        "views": pa.int64(),  # Those that the mechanism counts.
        "all_views": pa.int64(),  # For the checks and the metrics alone.
    }
)


def readers_rows(rows: pa.RecordBatch, agent_types: Sequence[str]) -> pa.RecordBatch:
    """The pageviews of the agents that count."""
    wanted = pc.and_(is_one_of(rows["agent_type"], agent_types), rows["project"].is_valid())
    if "is_pageview" in rows.schema.names:
        wanted = pc.and_(wanted, rows["is_pageview"])
    return rows.filter(wanted)


def views_of(rows: pa.RecordBatch) -> pa.Table:
    """Each row's cell and what it adds there, as COUNTS. A row without a page has no cell."""
    if "view_count" in rows.schema.names:
        views = all_views = rows["view_count"].fill_null(0)
    else:
        views = is_one_of(rows["include_pv"], ["1"])
        all_views = pa.repeat(1, len(rows))
    country = rows["country"]
    if country.null_count:
        country = country.cast(pa.string()).fill_null(UNKNOWN_COUNTRY).dictionary_encode()
    columns = [rows["project"], rows["page_id"], country, views.cast(pa.int64()), all_views]
    return pa.table(columns, schema=COUNTS).filter(rows["page_id"].is_valid())


def count_cells(parts: Sequence[pa.Table]) -> pa.Table:
    """One row for each cell, from views or from counts that overlap."""
    rows = pa.concat_tables(parts or [COUNTS.empty_table()]).unify_dictionaries()
    sums = rows.group_by(CELL, use_threads=False).aggregate(
        [("views", "sum"), ("all_views", "sum")]
    )
    return sums.select([*CELL, "views_sum", "all_views_sum"]).rename_columns(COUNTS.names)


def count_cells_in_spark(views: "DataFrame") -> "DataFrame":
    """The same by Spark's own group-by, for the `tumult` engine."""
    return views.groupBy(*CELL).sum("views").withColumnRenamed("sum(views)", "views")


def is_one_of(texts: pa.DictionaryArray, wanted: Sequence[str]) -> pa.BooleanArray:
    """False where the text is null."""
    known = pc.is_in(texts.dictionary, pa.array(wanted, pa.string()))
    return known.take(texts.indices).fill_null(False)
