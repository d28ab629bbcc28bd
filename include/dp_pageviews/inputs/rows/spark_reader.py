"""Rows through Spark's own reader, for Hadoop URLs and catalog tables."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial, reduce

import pyarrow as pa
from pyspark import RDD
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_type

from dp_pageviews.inputs.rows.columns import HIVE_NULL, Field, locate
from dp_pageviews.inputs.rows.flattening import conform
from dp_pageviews.inputs.rows.parquet import ParquetFile
from dp_pageviews.privacy.buckets import Partitioner, Piece
from dp_pageviews.privacy.spark_frames import pieces_of
from dp_pageviews.spark.failures import on_a_worker
from dp_pageviews.spark.files import literal_path


def scan_files(
    spark: SparkSession, where: str, parts: Sequence[ParquetFile], partitioner: Partitioner
) -> "RDD[Piece]":
    alike: dict[tuple[pa.Schema, tuple[Field, ...]], dict[int, list[str]]] = {}
    for part in parts:
        by_hour = alike.setdefault((part.schema, part.fields), defaultdict(list))
        by_hour[part.hour].append(literal_path(part.file.location))
    scans = []
    for (schema, fields), by_hour in alike.items():
        reader = spark.read.schema(from_arrow_schema(_for_spark(schema)))
        reader = reader.option("recursiveFileLookup", True)  # No columns from the folders' names.
        hours = (
            reader.parquet(*paths).withColumn("hour", F.lit(h)) for h, paths in by_hour.items()
        )
        rows = _flat(
            reduce(DataFrame.union, hours),
            fields,
            F.col("hour"),
            F.xxhash64(F.input_file_name()).alias("file"),
        )
        scans.append(pieces_of(rows, partial(_conformed, partitioner, where, fields)))
    return spark.sparkContext.union(scans)


def scan_table(
    spark: SparkSession,
    table: str,
    condition: str,
    wanted: Sequence[Field],
    partitioner: Partitioner,
) -> "RDD[Piece]":
    rows = spark.table(table).where(condition)
    fields = locate(table, _arrow_schema(rows), wanted)
    hour = F.col("hour").cast("int") if "hour" in map(str.lower, rows.columns) else F.lit(0)
    return pieces_of(
        _flat(rows, fields, hour.alias("hour")), partial(_conformed, partitioner, table, fields)
    )


def _conformed(
    partitioner: Partitioner, where: str, fields: Sequence[Field], batches: Iterable[pa.RecordBatch]
) -> Iterator[Piece]:
    def conformed(rows: pa.RecordBatch) -> pa.RecordBatch:
        columns = {field.name: conform(where, field, rows[field.name]) for field in fields}
        return pa.record_batch({name: columns.get(name, rows[name]) for name in rows.schema.names})

    with on_a_worker():
        yield from partitioner(map(conformed, batches))


def _flat(rows: DataFrame, fields: Sequence[Field], *others: Column) -> DataFrame:
    def pick(field: Field) -> Column:
        if field.constant is not None:
            return F.nullif(F.lit(field.constant), F.lit(HIVE_NULL))
        value = rows[field.column]
        if rows.select(value).dtypes[0][1].startswith("array"):
            pairs = value.cast("array<struct<key:string,value:string>>")
            value = F.get(F.filter(pairs, lambda pair: pair["key"] == field.key), 0)["value"]
        elif field.key:
            value = (value if field.is_struct else value.cast("map<string,string>"))[field.key]
        kind = rows.select(value).dtypes[0][1]
        if kind == "boolean" and field.kind == "text":
            value = value.cast("int")
        if field.kind == "time" and kind.startswith("timestamp"):
            return value.cast("timestamp")
        return (
            value.cast("string")
            if field.kind == "text" or kind in ("binary", "void", "decimal(20,0)")
            else value
        )

    return rows.select(*(pick(field).alias(field.name) for field in fields), *others)


def _for_spark(schema: pa.Schema) -> pa.Schema:
    """Spark reads an unsigned integer as the next wider one, and nanoseconds only as a number."""

    def known(found: pa.DataType) -> pa.DataType:
        if pa.types.is_dictionary(found):
            return known(found.value_type)
        if pa.types.is_unsigned_integer(found):
            return {32: pa.int64(), 64: pa.decimal128(20)}.get(found.bit_width, pa.int32())
        if pa.types.is_timestamp(found) and found.unit == "ns":
            return pa.int64()
        if pa.types.is_null(found):
            return pa.int32()
        if pa.types.is_struct(found):
            return pa.struct({child.name: known(child.type) for child in found})
        if pa.types.is_list(found) or pa.types.is_large_list(found):
            return pa.list_(known(found.value_type))
        if pa.types.is_map(found):
            return pa.map_(known(found.key_type), known(found.item_type))
        return {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}.get(found, found)

    return pa.schema({field.name: known(field.type) for field in schema})


def _arrow_schema(rows: DataFrame) -> pa.Schema:
    fields = {}
    for field in rows.schema:
        with suppress(TypeError):  # A column of a type that Arrow lacks is not one of ours.
            fields[field.name] = to_arrow_type(field.dataType)
    return pa.schema(fields)
