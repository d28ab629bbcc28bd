import pandas as pd

from dp_pageviews.plan import plan_for
from dp_pageviews.quality.metrics import compare, measure
from dp_pageviews.quality.truth import DayTotals, Truth
from tests.support.homes import DAY


def test_each_metric_on_a_day_small_enough_to_work_by_hand(settings):
    cells = pd.DataFrame(
        [
            # country, flagged views, all views, released count
            ("US", 100, 200, 109),
            ("US", 100, 100, 110),
            ("US", 200, 400, 299),
            ("US", 60, 70, 90),
            ("DE", 0, 5, 91),
            ("TV", 0, 0, 92),
            ("DE", 151, 151, None),
            ("DE", 150, 300, None),
        ],
        columns=["country", "views", "all_views", "count"],
    ).assign(project="p", page_id=range(8), public_views=150)
    tally = DayTotals(
        cells_with_views=10, cells_with_all_views=20, empty_cells={}, drop_rate_above=150
    )
    truth = Truth(cells[cells["all_views"] > 0].drop(columns="count"), pd.DataFrame(), tally)

    metrics = measure(compare(cells.dropna(), truth), truth, plan_for(settings, DAY).mechanism)

    assert {name: [(r.count, r.total) for r in ratios] for name, *ratios in metrics.table()} == {
        "Counts within 10%": [(1, 6), (0, 6)],
        "Counts within 25%": [(2, 6), (1, 6)],
        "Counts within 50%": [(3, 6), (4, 6)],
        "Drop rate above 150": [(1, 2), (2, 4)],
        "Drop rate in the top 1000": [(2, 6), (2, 7)],
        "Drop rate of all non-empty cells": [(6, 10), (15, 20)],
        "Spurious rate": [(2, 6), (1, 6)],
    }
    by_country = metrics.all_views.spurious_by_country
    assert {code: rate.share for code, rate in by_country.items()} == {"US": 0, "DE": 0, "TV": 1}
