from collections import Counter

import numpy as np
import pytest

from dp_pageviews.privacy.visitors import (
    VIEW,
    flags_by_client_filter,
    flags_by_visitor,
    number_views,
)


def random_views(rng, size):
    """With few values of everything, so that ties and shared addresses are common."""
    views = np.zeros(size, VIEW)
    for field, values in (("network", 4), ("agent", 3), ("time", 6), ("page", 15), ("country", 2)):
        views[field] = rng.integers(values, size=size)
    return views


def flagged(views, k):
    return Counter(views[flags_by_visitor(number_views(views).numbers, k)].tolist())


@pytest.mark.parametrize("seed", range(4))
def test_adding_a_visitor_changes_no_other_flags_and_moves_the_counts_by_at_most_root_k(seed):
    rng, reached = np.random.default_rng(seed), False
    for _ in range(100):
        k, everyone = rng.integers(1, 12), random_views(rng, rng.integers(1, 400))
        is_added = everyone[["network", "agent"]] == everyone[["network", "agent"]][0]
        before, after = flagged(everyone[~is_added], k), flagged(rng.permutation(everyone), k)
        assert not before - after
        added = list((after - before).elements())
        assert {view[:2] for view in added} == {everyone[0].tolist()[:2]}
        squared = sum(n**2 for n in Counter(view[3:5] for view in added).values())
        assert squared == min(k, len(set(everyone[is_added]["page"])))
        reached |= squared == k
    assert reached


def test_the_flags_are_those_of_a_plain_loop():
    views, seen, expected = random_views(np.random.default_rng(0), 300), {}, Counter()
    for view in sorted(views.tolist(), key=lambda view: view[2:]):
        pages = seen.setdefault(view[:2], set())
        if view[3] not in pages and len(pages) < 4:
            pages.add(view[3])
            expected[view] += 1
    assert flagged(views, 4) == expected


def test_a_logged_flag_counts_once_however_often_its_line_is_given_or_its_page_reloaded():
    views = np.zeros(6, VIEW)
    views["time"] = [5, 12, 9, 9, 9, 9]
    views["page"] = [1, 1, 1, 1, 1, 2]
    views["has_flag"] = [False, True, True, True, True, False]
    assert views[flags_by_client_filter(views)][["time", "page"]].tolist() == [(9, 1)]
