"""A value for each page and country, as a draw keeps them for its roll-ups.

Pages are split into the same SHARDS on every day, so that days can be summed without a shuffle.
"""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from dp_pageviews.policy.keys import PAGE
from dp_pageviews.privacy.blocks import NoisyBlock
from dp_pageviews.privacy.buckets import bucket_of

SHARDS = 16
Shards = list[tuple[int, bytes]]
"""Encoded grids, each with the number of its shard."""

_FORMAT = b"1"


@dataclass(frozen=True)
class Grid:
    pages: pa.Table
    countries: Sequence[str]
    values: NDArray[Any]
    """A row for each page and a column for each country: int32, or bool."""

    def encoded(self) -> Shards:
        shard = bucket_of(self.pages, SHARDS)
        return [(int(n), self._parquet(shard == n)) for n in np.unique(shard)]

    def _parquet(self, wanted: NDArray[np.bool_]) -> bytes:
        """Zigzag numbers, split by byte, compress to little more than the noise's own entropy."""
        flat = self.values[wanted].ravel()
        width = len(self.countries)
        split_by_byte = ["page_id"]
        if flat.dtype != bool:
            split_by_byte.append("values.list.element")
            flat = (flat << 1 ^ flat >> 31).view(np.uint32)
        lists = pa.ListArray.from_arrays(np.arange(0, len(flat) + 1, width, dtype=np.int32), flat)
        table = self.pages.select(PAGE).filter(wanted).append_column("values", lists)
        about = {"format_version": _FORMAT, "countries": " ".join(self.countries)}
        buffer = io.BytesIO()
        pq.write_table(
            table.replace_schema_metadata(about),
            buffer,
            compression="zstd",
            use_dictionary=["project"],
            use_byte_stream_split=split_by_byte,
            write_statistics=False,
            write_page_checksum=True,
        )
        return buffer.getvalue()


def decoded(content: bytes) -> Grid:
    table = pq.ParquetFile(io.BytesIO(content), page_checksum_verification=True).read(
        use_threads=False
    )
    if table.schema.metadata[b"format_version"] != _FORMAT:
        raise ValueError("These counts were kept by a newer dp-pageviews.")
    flat = table["values"].combine_chunks().values.to_numpy(zero_copy_only=False)
    if flat.dtype != bool:
        flat = (flat >> 1 ^ -(flat & 1)).view(np.int32)
    countries = table.schema.metadata[b"countries"].decode().split()
    return Grid(table.select(PAGE), countries, flat.reshape(len(table), len(countries)))


def encode_blocks(blocks: Sequence[NoisyBlock]) -> Shards:
    """One grid for each tier."""
    if any(np.abs(block.counts).max(initial=0) >= 2**31 for block in blocks):
        raise OverflowError("A count is too large to keep for a roll-up.")
    shards: Shards = []
    for countries in dict.fromkeys(block.countries for block in blocks):
        tier = [block for block in blocks if block.countries == countries]
        counts = np.concatenate([block.counts for block in tier], dtype=np.int32, casting="unsafe")
        shards += Grid(pa.concat_tables(block.pages for block in tier), countries, counts).encoded()
    return shards
