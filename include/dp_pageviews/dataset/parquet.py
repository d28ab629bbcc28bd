"""The Parquet file beside a TSV. It is made from the TSV and its JSON, and from nothing else."""

import io
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.cells_metadata import CellsMetadata
from dp_pageviews.dataset.columns import count_meaning
from dp_pageviews.dataset.noise_distribution import figure_by_row

_INTEGERS = ("page_id", "count", "days")
_ORDER = ["country_code", "project", "page_id", "page_title"]
_FEWEST_ROWS = 500
_GROUPS = 64


def encode(counts: bytes, metadata: CellsMetadata) -> bytes:
    text = tsv.rows_of(counts, metadata)
    table = pa.table({name: _typed(name, text[name]) for name in text.column_names})
    days = table["days"].to_numpy() if "days" in metadata.columns else 1
    rows = pd.DataFrame({"country": text["country_code"].to_pandas(), "days": days})
    tiers = metadata.how_it_was_made().tiers
    interval = figure_by_row(tiers, "intervals_95", rows).astype(np.int64)
    count = table["count"].to_numpy()
    added = {
        **{name: pa.repeat(value, len(table)) for name, value in metadata.time_columns().items()},
        "interval_95": interval,
        "count_low": count - interval,
        "count_high": count + interval,
    }
    for name, column in added.items():
        table = table.append_column(name, pa.array(column))
    meaning = count_meaning(is_flagged=metadata.counts_flagged_views)
    about = {"format_version": "1", "tsv_sha256": metadata.sha256, "description": meaning}
    return _by_country(
        table.sort_by([(name, "ascending") for name in _ORDER]).replace_schema_metadata(about)
    )


def checksum_of_tsv(content: bytes) -> str | None:
    """Returns the checksum of the TSV that this file was made from. None if it is damaged."""
    with suppress(pa.ArrowException, OSError, KeyError, TypeError):
        return str(pq.read_metadata(io.BytesIO(content)).metadata[b"tsv_sha256"].decode())
    return None


def _typed(name: str, column: pa.ChunkedArray) -> pa.Array:
    values = column.combine_chunks()
    if name != "count":
        values = pc.if_else(pc.equal(values, ""), None, values)
    return values.cast(pa.int64()) if name in _INTEGERS else values


def _by_country(table: pa.Table) -> bytes:
    """Row groups end where countries do, so that a query for one skips most of the file."""
    statistics = ["country_code", "project", "page_id"]
    statistics += [name for name in ("day", "period") if name in table.column_names]
    buffer = io.BytesIO()
    start = 0
    with pq.ParquetWriter(
        buffer, table.schema, compression="zstd", write_statistics=statistics
    ) as writer:
        for end in _ends_of_row_groups(table):
            writer.write_table(table[start:end])
            start = end
    return buffer.getvalue()


def _ends_of_row_groups(table: pa.Table) -> list[int]:
    """Small countries share a group. A large one starts its own."""
    least = max(_FEWEST_ROWS, len(table) // _GROUPS)
    _, firsts = np.unique(table["country_code"].to_numpy(), return_index=True)
    ends = []
    start = 0
    for first, next_first in pairwise([*firsts[1:], len(table)]):
        if first - start >= least or next_first - first >= least:
            ends.append(first)
            start = first
    return [*ends, len(table)]
