"""No added entry, and no order of entries, lowers what a day states."""

from hypothesis import given
from hypothesis import strategies as st

from dp_pageviews.guarantee.entries import Entry, costs_of
from dp_pageviews.policy.guarantee import Cost, is_at_least, total_of
from dp_pageviews.policy.mechanism import Part
from dp_pageviews.privacy.accounting import guarantees_of

GAUSSIAN, GEOMETRIC = "discrete_gaussian", "two_sided_geometric"
COSTS = st.builds(
    Cost,
    draw=st.integers(1, 4),
    noise=st.sampled_from([GAUSSIAN, GAUSSIAN, GEOMETRIC]),
    contribution_bound=st.sampled_from([3, 7, 10, 30]),
    budget=st.sampled_from([0.001, 0.015, 0.25, 1.0]),
    draw_id=st.sampled_from("abcd"),
    assumed=st.booleans(),
    unit=st.just("device"),
    imported=st.sampled_from([None, True]),
)
ENTRIES = st.lists(st.builds(Entry, costs=st.lists(COSTS, max_size=4).map(tuple)), max_size=6)


def cost(draw_id, rho, k=10, draw=1, **more):
    return Cost(
        draw=draw, noise=GAUSSIAN, contribution_bound=k, budget=rho, draw_id=draw_id, **more
    )


@given(ENTRIES, st.randoms(use_true_random=False))
def test_the_order_plays_no_part(entries, rng):
    assert costs_of(rng.sample(entries, len(entries))) == costs_of(entries)


@given(ENTRIES)
def test_no_entry_lowers_the_result_and_none_is_passed_over(entries):
    result = costs_of(entries)
    one_unit = {GAUSSIAN: 30, GEOMETRIC: 30}
    for position, entry in enumerate(entries):
        without = costs_of(entries[:position] + entries[position + 1 :])
        for lesser in (without, entry.costs):
            assert is_at_least(result, lesser)
            assert total_of(result).rho >= total_of(lesser).rho
            assert total_of(result, one_unit).epsilon >= total_of(lesser, one_unit).epsilon


@given(ENTRIES)
def test_an_entry_that_repeats_the_result_changes_no_total(entries):
    result = costs_of(entries)
    again = costs_of([*entries, Entry(costs=tuple(result))])
    assert is_at_least(result, again)
    assert len({each.draw for each in again}) == len(again)


def test_each_draw_counts_once_at_its_highest_cost_for_the_largest_k():
    entries = [
        Entry(costs=(cost("import", 0.015),)),
        Entry(costs=(cost("import", 0.015), cost("redraw", 0.015, draw=2))),
        Entry(costs=(cost("import", 0.5),)),
    ]
    assert total_of(costs_of(entries)).rho == 0.515
    entries.append(Entry(costs=(cost("import", 0.001, k=20),)))
    assert total_of(costs_of(entries)).rho == 1.03


def test_a_larger_k_keeps_the_noise_of_each_table():
    parts = (Part(table="visitors", budget=0.005), Part(table="page", budget=0.01))
    drawn = cost("a", 0.015, k=3, parts=parts)
    restated = drawn.with_larger_k(6)
    assert [part.budget for part in restated.parts] == [0.005, 0.02]
    beside_another = guarantees_of([drawn, cost("b", 1e-6, k=6, draw=2)])
    assert abs(guarantees_of([restated])[0].epsilon - beside_another[0].epsilon) < 0.002
