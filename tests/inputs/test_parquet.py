"""The native reader on its own: sharing out row groups, and damage that no checksum covers."""

import random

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
        assert [sum(len(own) for _, own in share) for share in shares] == [groups // 4] * 4
    assert sorted(n for share in assign_row_groups([huge], 7) for _, own in share for n in own) == [
        *range(100)
    ]


def test_a_key_that_is_not_in_its_dictionary_is_damage(tmp_path):
    path = written(tmp_path / "part", 1000)
    keys = pq.read_metadata(path).row_group(0).column(3)
    content, end = (
        bytearray(path.read_bytes()),
        keys.dictionary_page_offset + keys.total_compressed_size,
    )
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
