"""However the rows are split for speed, each is counted once, in its own cell."""

import numpy as np
import pyarrow as pa
import pytest

from dp_pageviews.policy.keys import CELL
from dp_pageviews.privacy.buckets import bucket_of, unpack, without_dictionaries
from dp_pageviews.privacy.counting import COUNTS, count_cells, counts_by_bucket


def random_views(rows, seed):
    random = np.random.default_rng(seed)
    columns = [
        pa.array(random.choice([f"project {seed % 2}", "other"], rows)).dictionary_encode(),
        random.integers(-(2**62), 2**62, 500)[random.integers(0, 500, rows)] >> 54,
        pa.array(random.choice(["CH", "DE", "FR"], rows)).dictionary_encode(),
        random.integers(0, 2, rows),
        random.integers(1, 4, rows),
    ]
    return pa.table(columns, schema=COUNTS)


def frame(tables):
    return pa.concat_tables(map(without_dictionaries, tables)).to_pandas()


@pytest.mark.parametrize("rows", [1, 1000, 150_000])
def test_counts_are_those_of_a_plain_group_by(rows):
    views = [random_views(rows, seed) for seed in range(3)]
    expected = frame(views).groupby(list(CELL)).sum()
    assert frame([count_cells(views)]).set_index(list(CELL)).sort_index().equals(expected)

    pieces = {bucket: unpack(piece) for bucket, piece in counts_by_bucket(views, 7)}
    assert frame(pieces.values()).set_index(list(CELL)).sort_index().equals(expected)
    assert all((bucket_of(piece, 7) == bucket).all() for bucket, piece in pieces.items())
