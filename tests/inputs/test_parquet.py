"""The native reader on its own: sharing out row groups, and damage that no checksum covers."""

import random

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dp_pageviews.errors import InputError
from dp_pageviews.inputs.rows.columns import view_fields
from dp_pageviews.inputs.rows.parquet import inspect, read_row_groups
from dp_pageviews.inputs.rows.readers import assign_row_groups
from dp_pageviews.storage import files
from tests.support.inputs import ACTOR, view


def written(path, rows, **options):
    wide = {
        "pageview_info": {"project": "wikidata", "a": "", "b": "", "c": "", "d": ""}
    }  # Keys take 3 bits.
    rng = random.Random(0)
    table = pa.Table.from_pylist(
        [
            view("wikidata", n, "DE", "1") | (wide if rng.random() < 0.5 else {})
            for n in range(rows)
        ],
        ACTOR,
    )
    pq.write_table(table, path, compression="none", **options)
    return path


def inspected(path):
    file = files.File(path, files.info(path))
    return inspect(file, file.tail(), 0, view_fields("pageview_actor"))


def projects_in(path):
    part = inspected(path)
    batches = read_row_groups(part, range(len(part.row_groups)))
    return [project for rows in batches for project in rows["project"].to_pylist()]


def test_one_huge_file_or_many_small_ones_spread_evenly(tmp_path):
    huge = inspected(written(tmp_path / "huge", 1000, row_group_size=10))
    small = inspected(written(tmp_path / "small", 3))
    for parts, groups in (([huge], 100), ([small] * 10_000, 10_000)):
        shares = assign_row_groups(parts, 4)
        assert [sum(len(assigned) for _, assigned in share) for share in shares] == [
            groups // 4
        ] * 4
    assert sorted(
        n for share in assign_row_groups([huge], 7) for _, assigned in share for n in assigned
    ) == [*range(100)]


def test_a_key_that_is_not_in_its_dictionary_is_damage(tmp_path):
    path = written(tmp_path / "part", 1000)
    keys = pq.read_metadata(path).row_group(0).column(3)
    content = bytearray(path.read_bytes())
    end = keys.dictionary_page_offset + keys.total_compressed_size
    assert keys.path_in_schema.startswith("pageview_info") and keys.path_in_schema.endswith("key")
    content[end - 30 : end - 20] = b"\xff" * 10
    path.write_bytes(content)
    with pytest.raises(InputError, match="is damaged"):
        projects_in(path)


@pytest.mark.extended
def test_no_flipped_bit_in_the_footer_loses_a_row_or_escapes_unnamed(tmp_path):
    path = written(tmp_path / "part", 300, store_schema=False, write_statistics=False)
    sound = path.read_bytes()
    for at in range(len(sound) - 8 - int.from_bytes(sound[-8:-4], "little"), len(sound) - 8):
        path.write_bytes(sound[:at] + bytes([sound[at] ^ 16]) + sound[at + 1 :])
        try:
            assert len(projects_in(path)) == 300
        except InputError as error:
            assert str(path) in str(error)


def by_spark_with_lz4(spark, path):
    """Its dictionary page is over 256 KiB, so Hadoop's codec cuts it into several blocks."""
    rows = spark.range(30_000).selectExpr(
        "true is_pageview",
        "'user' agent_type",
        "id page_id",
        "map('project', 'wikidata', 'page_title', sha2(string(id % 6000), 256)) pageview_info",
        "map('country_code', 'DE') geocoded_data",
        "map('include_pv', '1') x_analytics_map",
    )
    rows.coalesce(1).write.parquet(f"{path}.folder", compression="lz4")
    next(path.parent.glob("*.folder/*.parquet")).rename(path)
    return 30_000


def with_optional_keys(spark, path):
    parquet, maps = spark._jvm.org.apache.parquet, view("wikidata")
    pair = "optional binary key (UTF8); optional binary value (UTF8);"
    entry = f"(MAP) {{ repeated group key_value {{ {pair} }} }}"
    names = [name for name, value in maps.items() if isinstance(value, dict)]
    schema = parquet.schema.MessageTypeParser.parseMessageType(
        "message m { optional boolean is_pageview; optional binary agent_type (UTF8); "
        "optional int64 page_id; "
        + " ".join(f"optional group {name} {entry}" for name in names)
        + "}"
    )
    target = spark._jvm.org.apache.hadoop.fs.Path(str(path))
    writer = parquet.hadoop.example.ExampleParquetWriter.builder(target).withType(schema).build()
    row = parquet.example.data.simple.SimpleGroup(schema)
    for name, value in (maps | {"page_id": 2**40}).items():
        group = row.addGroup(name) if name in names else row.add(name, value)
        for key, text in value.items() if name in names else ():
            group.addGroup("key_value").append("key", key).append("value", text)
    for _ in range(5):
        writer.write(row)
    writer.close()
    return 5


def with_a_variant(spark, path):
    rows = pa.Table.from_pylist([view("wikidata", n) for n in range(5000)], ACTOR)
    duckdb.from_arrow(rows).select("*, {'a': page_id}::VARIANT AS extra").write_parquet(
        str(path), row_group_size=2048
    )
    return 5000


@pytest.mark.parametrize("write", [by_spark_with_lz4, with_optional_keys, with_a_variant])
def test_valid_files_that_arrow_cannot_read_are_read_and_damaged_ones_refused(
    spark, tmp_path, write
):
    rows = write(spark, path := tmp_path / "part")
    with pytest.raises((OSError, pa.ArrowInvalid)):
        pq.ParquetFile(path).read()
    assert projects_in(path) == ["wikidata"] * rows

    sound = path.read_bytes()
    query = """SELECT coalesce(dictionary_page_offset, data_page_offset) + total_compressed_size
        FROM parquet_metadata(?) WHERE path_in_schema LIKE 'x_analytics_map%value'"""
    (end,) = duckdb.execute(query, [str(path)]).fetchall()[0]
    # DuckDB writes no checksums, so only gross damage can show in its file.
    size = 20 if write is with_a_variant else 1
    path.write_bytes(
        sound[: end - size] + bytes(byte ^ 0x55 for byte in sound[end - size : end]) + sound[end:]
    )
    with pytest.raises(InputError, match="is damaged"):
        projects_in(path)
