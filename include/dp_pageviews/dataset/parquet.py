"""The Parquet file beside a TSV. It is made from the TSV and its JSON, and from nothing else."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.columns import count_meaning
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.noise_distribution import figure_by_row
from dp_pageviews.dataset.rollup_metadata import RollupMetadata

_INTEGERS = ("page_id", "count", "days")
_ORDER = ["country_code", "project", "page_id", "page_title"]
_FEWEST_ROWS, _GROUPS = 500, 64


def encode(counts: bytes, metadata: Metadata | RollupMetadata) -> bytes:
    text = tsv.as_table(counts, metadata.columns)
    table = pa.table({name: _typed(name, text[name]) for name in metadata.columns})
    countries = text["country_code"].to_pandas()
    if isinstance(metadata, Metadata):
        when: Mapping[str, Any] = {"day": metadata.day}
        tier_of = {code: tier.name for tier in metadata.mechanism.tiers for code in tier.countries}
        spread = {code: metadata.spread[tier].interval_95 for code, tier in tier_of.items()}
        interval = countries.map(spread).to_numpy(np.int64)
    else:
        when = {
            "period": metadata.period,
            "first_day": metadata.first_day,
            "last_day": metadata.last_day,
        }
        rows = pd.DataFrame({"country": countries, "days": table["days"].to_numpy()})
        interval = figure_by_row(metadata.tiers, "intervals_95", rows).astype(np.int64)
    count = table["count"].to_numpy()
    added = {
        **{name: pa.repeat(value, len(table)) for name, value in when.items()},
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


def _typed(name: str, column: pa.ChunkedArray) -> pa.Array:
    values = column.combine_chunks()
    if name != "count":
        values = pc.if_else(pc.equal(values, ""), None, values)
    return values.cast(pa.int64()) if name in _INTEGERS else values


def _by_country(table: pa.Table) -> bytes:
    """Row groups end where countries do, so that a query for one skips most of the file."""
    least, start, buffer = max(_FEWEST_ROWS, len(table) // _GROUPS), 0, io.BytesIO()
    _, firsts = np.unique(table["country_code"].to_numpy(), return_index=True)
    statistics = [
        "country_code",
        "project",
        "page_id",
        *({"day", "period"} & set(table.column_names)),
    ]
    with pq.ParquetWriter(
        buffer, table.schema, compression="zstd", write_statistics=statistics
    ) as writer:
        for end, following in zip(
            [*firsts[1:], len(table)], [*firsts[2:], len(table), len(table)], strict=False
        ):
            if end == len(table) or end - start >= least or following - end >= least:
                writer.write_table(table[start:end])
                start = end
    return buffer.getvalue()
