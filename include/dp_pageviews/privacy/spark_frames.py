"""Between Arrow buckets and Spark's own DataFrames. The fast engine does not use this."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark import RDD
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from dp_pageviews.policy.keys import CELL
from dp_pageviews.privacy.blocks import NoisyBlock, Postprocess
from dp_pageviews.privacy.buckets import (
    Bucketed,
    Partitioner,
    Piece,
    hash_partition,
    pack,
    positions_in,
    shuffle,
    unpack,
    without_dictionaries,
)
from dp_pageviews.privacy.counting import COUNTS, Scan, pageviews_in, views_of
from dp_pageviews.privacy.key_space import KeySpace


def pieces_of(rows: DataFrame, partitioner: Partitioner) -> "RDD[Piece]":
    def pickled(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return (pa.record_batch({"piece": [pickle.dumps(piece)]}) for piece in partitioner(batches))

    return rows.mapInArrow(pickled, "piece binary").rdd.map(lambda row: pickle.loads(row[0]))


def to_buckets(rows: DataFrame) -> Bucketed:
    schema = pa.schema({field.name: field.type for field in to_arrow_schema(rows.schema)})
    buckets = rows.sparkSession.sparkContext.defaultParallelism
    return _shuffled(partial(pieces_of, rows), pa.table, schema, buckets)


def row_per_view(scan: Scan, keys: KeySpace, agent_types: Sequence[str], buckets: int) -> Bucketed:
    """A row for each view, so that the `tumult` engine does its own counting."""
    title_keys = keys.title_keys()
    schema = without_dictionaries(COUNTS.empty_table()).select([*CELL, "views"]).schema
    return _shuffled(
        scan, lambda rows: views_of(pageviews_in(rows, agent_types, title_keys)), schema, buckets
    )


def to_frame(rows: Bucketed) -> DataFrame:
    schema = without_dictionaries(rows.schema.empty_table()).schema

    def unpacked(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for piece in (piece for batch in batches for piece in batch["piece"].to_pylist()):
            yield from unpack(piece).select(schema.names).cast(schema).to_batches(65_536)

    packed = SparkSession.active().createDataFrame(
        rows.tables.map(lambda t: (pack(t),)), "piece binary"
    )
    return packed.mapInArrow(unpacked, from_arrow_schema(schema))


def _shuffled(
    scan: Scan, convert: Callable[[pa.RecordBatch], pa.Table], schema: pa.Schema, buckets: int
) -> Bucketed:
    def partition(batches: Iterable[pa.RecordBatch]) -> Iterator[Piece]:
        for batch in batches:
            yield from enumerate(
                hash_partition(convert(batch).select(schema.names).cast(schema), buckets)
            )

    def join(bucket: int, pieces: list[bytes]) -> pa.Table:
        return pa.concat_tables([schema.empty_table(), *map(unpack, pieces)])

    return Bucketed(shuffle(scan(partition), buckets, join), schema)


def postprocess_as_block(
    countries: tuple[str, ...], postprocess: Postprocess, pages: pa.Table, noisy: pa.Table
) -> Any:
    counts = dense_array(pages, countries, noisy, noisy["count"].to_numpy())
    return postprocess(iter([NoisyBlock(pages, countries, counts)]))


def dense_array(
    pages: pa.Table, countries: Sequence[str], cells: pa.Table, values: NDArray[Any]
) -> NDArray[Any]:
    """Pages by countries, from a value for each of `cells`. Cells outside the array are dropped."""
    row = positions_in(pages, cells)
    column = pc.index_in(cells["country"], pa.array(countries)).fill_null(-1).to_numpy()
    inside = (row >= 0) & (column >= 0)
    dense = np.zeros((len(pages), len(countries)), values.dtype)
    dense[row[inside], column[inside]] = values[inside]
    return dense
