"""An old file among an hour's new ones, against rows that are equal by chance."""

import numpy as np
import pyarrow as pa
import pytest

from dp_pageviews.aggregate.repeated_rows import (
    added_up,
    hours_written_twice,
    rows_by_file,
    sample_limit,
)

ROWS_OF_A_REAL_DAY = 600_000_000


def views_of_an_hour(rng, size, has_times):
    return np.array([rng.zipf(1.3, size), rng.integers(3600 if has_times else 1, size=size)]).T


def files_of(rng, views, number, order):
    if order == "dealt out":  # As Spark's repartition does it.
        views = views[np.lexsort(views.T)]
        return [views[n::number] for n in range(number)]
    if order == "by page":
        return [views[views[:, 0] % number == n] for n in range(number)]
    if order == "uneven":
        return np.array_split(
            rng.permutation(views), len(views) // 4 ** np.arange(number - 1, 0, -1)
        )
    keys = {"shuffled": rng.random(len(views)), "by time": views[:, 1], "sorted": views[:, 0]}
    return np.array_split(views[np.argsort(keys[order], kind="stable")], number)


def is_refused(files, rows_of_day):
    batches = [
        pa.record_batch(
            {
                "page_id": views[:, 0],
                "ts": views[:, 1],
                "hour": np.zeros(len(views), np.int8),
                "file": np.full(len(views), number),
            }
        )
        for number, views in enumerate(files)
    ]
    by_file = added_up(rows_by_file(rows, sample_limit(rows_of_day)) for rows in batches)
    return bool(hours_written_twice(by_file, 10))


@pytest.mark.parametrize("has_times", [True, False])
@pytest.mark.parametrize(
    "order", ["shuffled", "by time", "sorted", "by page", "dealt out", "uneven"]
)
def test_sound_hours_pass(order, has_times):
    rng = np.random.default_rng(1)
    for size in (30, 300, 3000, 100_000):
        for number in (2, 5, 20):
            files = files_of(rng, views_of_an_hour(rng, size, has_times), number, order)
            are_all_different = len({file.tobytes() for file in files}) == len(files)
            if are_all_different:  # Two equal files are refused, as copies.
                assert not is_refused(files, 24 * size)


@pytest.mark.parametrize("has_times", [True, False])
@pytest.mark.parametrize("order", ["shuffled", "by time", "sorted", "by page", "dealt out"])
@pytest.mark.parametrize("size", [1000, 100_000])
def test_four_files_over_five_are_noticed(size, order, has_times):
    rng = np.random.default_rng(2)
    views = views_of_an_hour(rng, size, has_times)
    assert is_refused(
        [*files_of(rng, views, 4, order), files_of(rng, views, 5, order)[4]], 24 * size
    )


def test_an_old_file_is_noticed_if_the_rerun_corrected_some_rows():
    rng = np.random.default_rng(3)
    views = views_of_an_hour(rng, 20_000, has_times=True)
    corrected = views.copy()
    corrected[rng.random(len(views)) < 0.1, 0] += 10**6
    new_files = files_of(rng, corrected, 4, "shuffled")
    assert not is_refused(new_files, 24 * len(views))
    assert is_refused([*new_files, files_of(rng, views, 5, "shuffled")[4]], 24 * len(views))


def test_the_sample_stays_small_however_large_the_day():
    share = sample_limit(ROWS_OF_A_REAL_DAY) / 2**64
    assert share * ROWS_OF_A_REAL_DAY == pytest.approx(500_000)
