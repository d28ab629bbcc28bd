"""One visitor moves each table by no more than its bound, however the rows arrive."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dp_pageviews.policy.mechanism import Mechanism, Part
from dp_pageviews.policy.totals import REFERRER, TABLES
from dp_pageviews.privacy import events
from dp_pageviews.privacy.events import EVENT, in_pieces, numbered, views_in
from dp_pageviews.privacy.totals import count_totals
from dp_pageviews.privacy.visitors import UNLISTED
from dp_pageviews.sources.events.views import numbered_views as views_of_parts
from dp_pageviews.sources.events.views import packed
from dp_pageviews.sources.site.numbered_views import Keys

# Visitors share a half of their hash, and views share their time.
PAGE = st.sampled_from([*range(8), UNLISTED])
VIEW = st.tuples(
    *(st.integers(0, n) for n in (2, 1, 3)), PAGE, *(st.integers(0, 2) for _ in range(3))
)
VIEWS = st.lists(VIEW, max_size=60)


def numbered_views(rows, rng):
    """The rows come in any order, from any tasks, to any number of buckets."""
    views = np.array(rows, EVENT)[rng.sample(range(len(rows)), len(rows))]
    buckets = rng.randint(1, 3)
    tasks = [in_pieces(task, buckets) for task in np.array_split(views, rng.randint(1, 9))]
    found = []
    for bucket in range(buckets):
        pieces = [views_in(task.filter(task["bucket"].to_numpy() == bucket)) for task in tasks]
        found += numbered(pieces, rng.randint(1, 20))
    return found


def tables_of(rows, k, rng):
    parts = [packed(views, found, k) for views, found in numbered_views(rows, rng)]
    views = list(views_of_parts(Keys(np.arange(8), REFERRER.keys), parts))
    shares = [Part(table=name, budget=1) for name in TABLES]
    mechanism = Mechanism(
        noise="discrete_gaussian",
        contribution_bound=k,
        ingestion_threshold=0,
        tiers=(),
        totals=shares,
    )
    counted = [view for table in views for view in table.to_pylist() if view["flag"]]
    tables = {"page_country": Counter((view["page_id"], view["country"]) for view in counted)}
    for name, counts in count_totals(views, mechanism).items():
        tables[name] = Counter(
            {(r["page_id"], r["country"]): r["views"] for r in counts.to_pylist()}
        )
    return tables


@settings(max_examples=60)
@given(
    VIEWS,
    st.tuples(st.integers(0, 2), st.integers(0, 1)),
    st.integers(1, 4),
    st.randoms(use_true_random=True),
)
def test_a_visitor_moves_each_table_by_at_most_its_bound(rows, visitor, k, rng):
    with_visitor = tables_of(rows, k, rng)
    without = tables_of([row for row in rows if row[:2] != visitor], k, rng)
    own = {row[3] for row in rows if row[:2] == visitor}
    pages = len(own - {UNLISTED})
    for name, counts in with_visitor.items():
        counts.subtract(without[name])
        changes = [change for change in counts.values() if change]
        counted = pages if name in ("page", "page_country", "depth") else len(own)
        assert changes == [1] * min(counted, Part(table=name, budget=1).counts_changed(k)), name


@settings(max_examples=60)
@given(VIEWS, st.randoms(use_true_random=True))
def test_pages_are_numbered_by_time_then_page_then_the_other_keys(rows, rng):
    expected = {}
    pages = {}
    for row in sorted(rows):
        seen = pages.setdefault(row[:2], set())
        if row[3] not in (*seen, UNLISTED) and len(seen) < 3:
            seen.add(row[3])
            expected[row] = len(seen)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(events, "MOST_PAGE_NUMBER", 3)
        parts = numbered_views(rows, rng)
    found = []
    for views, numbering in parts:
        found += [
            each for each in zip(views.tolist(), numbering.numbers, strict=True) if 0 < each[1] <= 3
        ]
    assert sum(len(views) for views, _ in parts) == len(rows)
    assert sorted(found) == sorted(expected.items())


def test_a_visitor_with_many_rows_is_never_held_whole():
    piece = np.zeros(100, EVENT)
    piece["page"] = np.arange(100)
    sizes = [len(views) for views, _ in numbered([piece] * 500, rows_at_once=1000)]
    assert sum(sizes) == 50_000 and max(sizes) <= 1200
