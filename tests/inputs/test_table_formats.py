"""Tables whose folders hold files that are not part of them."""

import json
import os
import shutil
import sys

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from dp_pageviews.inputs.discovery.completeness import complete_listing
from dp_pageviews.sources import source_of
from dp_pageviews.storage import files
from tests.support.counting import as_written, counted
from tests.support.homes import DAY, home_with, run_process
from tests.support.inputs import (
    dump_lines,
    hour_file,
    hour_files,
    replace_column,
    small_cells,
    write_day,
    write_dump,
)

BY_NEXT_DAY = "input.complete_when = 'next_day_started'\n"


def as_delta(settings, **options):
    """Each hour in two files. Two hours are then compacted, and one is written again."""
    write_day(settings, DAY)
    rows = pq.read_table(
        root := settings.paths.pageview_actor, partitioning=ds.partitioning(flavor="hive")
    )
    shutil.rmtree(root)
    next_day = replace_column(rows[:5], "day", pa.array([2] * 5, pa.int32()))
    for part in (rows[::3], pa.concat_tables([rows[1::3], rows[2::3], next_day])):
        write_deltalake(
            root, part, partition_by=["year", "month", "day", "hour"], mode="append", **options
        )
    table = DeltaTable(root)
    table.optimize.compact([("day", "=", "1"), ("hour", "in", ["3", "4"])])
    table.create_checkpoint()
    again = rows.filter(pc.field("hour") == 5)
    write_deltalake(root, again, mode="overwrite", predicate="day = 1 AND hour = 5")
    assert len(list(root.glob("*/*/day=1/hour=3/*.parquet"))) == 3
    return DeltaTable(root)


def test_a_delta_table_counts_its_live_files_in_a_folder_and_in_a_bucket(spark, bucket, tmp_path):
    settings = home_with(tmp_path, BY_NEXT_DAY)
    as_delta(settings)
    assert counted(settings) == as_written()
    bucket.sync(settings.home)
    assert counted(bucket.home(toml=BY_NEXT_DAY)) == as_written()

    by_markers = home_with(tmp_path)
    assert "no markers" in source_of(by_markers).missing("pageviews", DAY)
    for file in hour_files(settings, DAY):
        file.with_name("_SUCCESS").touch()
    assert source_of(by_markers).missing("pageviews", DAY) is None


@pytest.mark.parametrize(
    "feature", ["deletionVectors", "columnMapping", "fromTheFuture", "damaged"]
)
def test_a_delta_feature_that_is_not_applied_is_refused_by_name(cli, tmp_path, feature):
    settings = home_with(tmp_path, BY_NEXT_DAY)
    table, log = as_delta(settings), settings.paths.pageview_actor / "_delta_log"
    actions = [
        {
            "protocol": {
                "minReaderVersion": 3,
                "minWriterVersion": 7,
                "readerFeatures": [feature],
                "writerFeatures": [feature],
            }
        }
    ]
    if feature == "columnMapping":
        lines = map(json.loads, (log / f"{0:020}.json").read_text().splitlines())
        metadata = next(line["metaData"] for line in lines if "metaData" in line)
        schema = json.loads(metadata["schemaString"])
        for n, field in enumerate(schema["fields"]):
            field["metadata"] = {
                "delta.columnMapping.id": n,
                "delta.columnMapping.physicalName": field["name"],
            }
        metadata |= {
            "configuration": {"delta.columnMapping.mode": "name"},
            "schemaString": json.dumps(schema),
        }
        actions.append({"metaData": metadata})
    text = "{" if feature == "damaged" else "\n".join(map(json.dumps, actions))
    (log / f"{table.version() + 1:020}.json").write_text(text)
    result = cli(settings, "run", "--day", DAY)
    assert result.code == 3 and feature in result.output.replace(str(tmp_path), ""), result.output


MARKERS = {
    "table/data/.hoodie/hoodie.properties": "a Hudi table",
    "table/.hoodie/hoodie.properties": "a Hudi table",
    "table/data/year=2024/month=6/day=1/hour=3/.hoodie_partition_metadata": "a Hudi table",
    "table/metadata/00001-a.metadata.json": "an Iceberg table",
    "table/data/year=2024/month=6/day=1/_delta_log/00000000000000000000.json": "a Delta table",
    "table/data/year=2024/month=6/day=1/hour=3/_started_77": "has no _committed_77",
}


@pytest.mark.parametrize("marker", MARKERS)
def test_a_list_of_files_that_is_not_followed_is_refused_unless_the_operator_says_so(
    cli, tmp_path, marker
):
    toml = "paths.pageview_actor = 'table/data'\n"
    settings = home_with(tmp_path, toml)
    write_day(settings, DAY)
    files.replace(tmp_path / marker, b"{}")
    result = cli(settings, "run", "--day", DAY)
    assert (
        result.code == 3 and MARKERS[marker] in result.output and "only_live_files" in result.output
    )
    plain = home_with(tmp_path, toml + "input.only_live_files = ['pageview_actor']")
    assert len(complete_listing(plain, "pageview_actor", DAY).data) == 24


def test_files_that_a_databricks_commit_removed_are_not_counted(settings):
    write_day(settings, DAY)
    file = hour_file(settings, DAY, 3)
    shutil.copy(file, file.with_name("old.parquet"))
    file.with_name("_started_8").touch()
    file.with_name("_committed_8").write_text(
        json.dumps({"added": [file.name], "removed": ["old.parquet"]})
    )
    assert [
        f.location for _, f in complete_listing(settings, "pageview_actor", DAY).data
    ] == hour_files(settings, DAY)


def test_a_streaming_sink_counts_only_what_it_committed(spark, tmp_path):
    source, settings = home_with(tmp_path / "source"), home_with(tmp_path / "home")
    write_day(source, DAY)
    write_dump(settings, DAY, dump_lines(small_cells()))
    folder = str(source.paths.pageview_actor)
    stream = spark.readStream.schema(spark.read.parquet(folder).schema).option(
        "maxFilesPerTrigger", 2
    )
    writer = (
        stream.parquet(folder)
        .writeStream.partitionBy("year", "month", "day", "hour")
        .trigger(availableNow=True)
    )
    writer.start(
        str(settings.paths.pageview_actor), checkpointLocation=str(tmp_path / "state")
    ).awaitTermination()
    assert list(settings.paths.pageview_actor.glob("_spark_metadata/*.compact"))
    for file in hour_files(settings, DAY):
        file.with_name("_SUCCESS").touch()
    orphan = pq.ParquetFile(hour_file(source, DAY, 3)).read()[:500]
    pq.write_table(orphan, hour_file(settings, DAY, 3, "part-of-a-failed-batch.parquet"))
    assert counted(settings) == as_written()


@pytest.mark.parametrize("hash_seed", range(4))
def test_deltas_log_comes_before_that_of_the_sink_that_it_was_converted_from(tmp_path, hash_seed):
    for name in ("_spark_metadata/0", "_delta_log/0.json", "metadata/1.metadata.json", ".hoodie/a"):
        files.replace(tmp_path / name, b"")
    script = f"""
from pathlib import Path
from dp_pageviews.inputs.discovery.table_formats import format_of
print(format_of(Path({str(tmp_path)!r})).marker)"""
    environment = os.environ | {"PYTHONHASHSEED": str(hash_seed)}
    assert run_process([sys.executable, "-c", script], env=environment).output == "_delta_log\n"


def test_an_empty_delta_table_is_a_day_that_has_not_arrived(settings):
    names = ["year", "month", "day", "hour"]
    schema = pa.schema(dict.fromkeys(["page_id", *names], pa.int32()))
    DeltaTable.create(settings.paths.pageview_actor, schema, partition_by=names)
    assert "all 24 hours" in source_of(settings).missing("pageviews", DAY)
