import pandas as pd

from dp_pageviews.plan import plan_for
from dp_pageviews.policy.keys import CELL
from dp_pageviews.privacy.thresholds import cell_thresholds
from dp_pageviews.publishing.adaptive_rule import learn_rule
from dp_pageviews.quality.metrics import compare, measure
from tests.support.draws import Drawer, simulated_cells
from tests.support.homes import DAY, home_with

JAPANESE = pd.DataFrame(
    [("ja.wikipedia", 1, "JP", 6000), ("ja.wikipedia", 1, "BD", 4000)], columns=[*CELL, "count"]
)


def thresholds(mechanism, rule, *cells):
    frame = pd.DataFrame(cells, columns=["project", "country", "public_views"])
    return cell_thresholds(frame, mechanism, rule).tolist()


def test_a_likely_cell_gets_the_floor_and_an_unlikely_one_the_ceiling(tmp_path):
    mechanism = plan_for(home_with(tmp_path, "eras.current.risk_tiers = true"), DAY).mechanism
    rule = learn_rule({"2024-05-31": JAPANESE}, mechanism, floor=60)
    assert rule.shares == {"ja.wikipedia": {"JP": 600_000}}
    assert thresholds(
        mechanism,
        rule,
        ("ja.wikipedia", "JP", 2000),
        ("ja.wikipedia", "TV", 2000),
        ("ja.wikipedia", "BD", 10**6),
        ("ja.wikipedia", "EG", 10**6),
        ("new.wikipedia", "JP", 2000),
    ) == [60, 108, 550, 1000, 90]


def test_without_history_the_threshold_is_fixed(settings):
    mechanism = plan_for(settings, DAY).mechanism
    assert learn_rule({}, mechanism, None) is None
    assert thresholds(mechanism, None, ("ja.wikipedia", "JP", 2000)) == [90]


def test_adaptive_thresholds_publish_more_and_keep_a_sudden_spike(settings):
    plan = plan_for(settings, DAY)
    history = {"2024-05-31": Drawer(plan, simulated_cells()).draw().released}
    rule = learn_rule(history, plan.mechanism, None)
    cells = simulated_cells(day=1)
    page_id = cells.loc[cells["project"] == "ja.wikipedia", "page_id"].max()
    spike = pd.DataFrame([("ja.wikipedia", page_id, "TV", 250, 300)], columns=cells.columns)
    drawer = Drawer(plan, pd.concat([cells, spike]).drop_duplicates(CELL, keep="last"))

    fixed, adaptive = drawer.draw(), drawer.draw(rule=rule)

    metrics = measure(compare(adaptive.released, adaptive.truth), adaptive.truth, plan.mechanism)
    # docs/accuracy.md has the figures. These limits leave room for chance in so small a day.
    assert metrics.rows > 1.4 * len(fixed.released)
    assert metrics.flagged.within_50.share > 0.925
    assert len(adaptive.released.merge(spike, on=CELL)) == 1
