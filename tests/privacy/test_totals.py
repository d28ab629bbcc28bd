"""Each table of totals moves by no more than its noise allows for, and all share one ρ."""

from collections import Counter
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dp_pageviews.errors import UsageError
from dp_pageviews.ingest.access_logs.loading import ingest_logs
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.mechanism import exact
from dp_pageviews.policy.shares import shared_out
from dp_pageviews.privacy.accounting import guarantees_of
from dp_pageviews.privacy.totals import count_totals
from dp_pageviews.sources.logs.loaded_day import loaded_views
from tests.support.homes import DAY, home_with
from tests.support.site import DE, FIREFOX, US, covering, line, log_of, site_home
from tools.synthetic_site import PATHS

ON = "[totals]\nenabled = true\n[eras.current]\nclient_max_pages = 3\n"
VIEW = st.tuples(st.sampled_from(PATHS[:6]), st.integers(0, 3), st.sampled_from(["US", "DE", "CN"]))


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """The country comes from a header, so one visitor can be in several."""
    log_format = '$remote_addr - - [$time_local] "$request" $status $b "-" "$http_user_agent" $c'
    toml = f"country_header = 'c'\nlog_format = '{log_format}'\n{ON}"
    return site_home(tmp_path_factory.mktemp("totals"), toml, PATHS[:6])


def totals_of(home, views):
    lines = [f"{line(path, who, at, agent)[:-1]} {c}\n" for (path, at, c), who, agent in views]
    around = [f"{text[:-1]} US\n" for text in covering([line(address="22.0.0.1")])]
    ingest_logs(home, [log_of(home, lines + around)], replace=True)
    totals = {}
    for name, table in count_totals(loaded_views(home, DAY), plan_for(home, DAY).mechanism).items():
        totals[name] = Counter()
        for row in table.to_pylist():
            totals[name][row["page_id"], row["country"]] += row["views"]
    return totals


@settings(max_examples=25)
@given(
    st.lists(st.tuples(VIEW, st.sampled_from([US, DE]), st.just(FIREFOX)), max_size=12),
    st.lists(VIEW, min_size=1, max_size=12),
)
def test_a_visitor_moves_each_table_by_no_more_than_its_bound(home, others, own):
    before = totals_of(home, others)
    after = totals_of(home, [*others, *((view, US, f"{FIREFOX} x") for view in own)])
    expected = {"visitors": 1, "country": 1, "page": min(3, len({path for path, *_ in own}))}
    parts = plan_for(home, DAY).mechanism.totals
    assert [part.table for part in parts] == list(expected)
    for part in parts:
        assert not before[part.table] - after[part.table]
        changes = list((after[part.table] - before[part.table]).values())
        assert changes == [1] * expected[part.table] and len(changes) <= part.counts_changed(3)


def standard_deviations(mechanism):
    tables = {part.table: mechanism.of_total(part) for part in mechanism.totals}
    tables |= {"cells": mechanism} if mechanism.countries else {}
    return {n: round(float(m.noise_parameter(m.tiers[0])) ** 0.5, 1) for n, m in tables.items()}


def test_the_default_shares_and_their_epsilon(home):
    mechanism = plan_for(home, DAY).mechanism
    expected = {"visitors": 25.8, "country": 14.9, "page": 14.1, "cells": 18.3}
    assert standard_deviations(mechanism) == expected and mechanism.budget.rho == 0.015
    (guarantee,) = guarantees_of([Cost.of(mechanism, 1)])
    assert guarantee.epsilon == pytest.approx(0.8, abs=0.003) and guarantee.delta == 1e-7


@pytest.mark.parametrize(
    ("site", "tables"),
    [
        ("", {"visitors", "page"}),
        ("flag_header = 'F'", {"page"}),
        ("flag_header = 'F'\ngeoip = 'g'", {"page", "cells"}),
    ],
)
def test_only_the_tables_that_are_bounded_and_known_share_the_budget(tmp_path, site, tables):
    home = home_with(tmp_path, f"[site]\nname = 'a'\npages = 'p'\n{site}\n{ON}")
    mechanism = plan_for(home, DAY).mechanism
    assert set(standard_deviations(mechanism)) == tables and mechanism.budget.rho == 0.015


def test_a_risk_tier_is_refused_since_its_readers_would_bear_more_than_it_states(tmp_path):
    with pytest.raises(UsageError, match="risk_tiers"):
        site_home(tmp_path, f"{ON}risk_tiers = true\n")


@given(st.floats(1e-5, 0.5), st.lists(st.floats(0.01, 1), min_size=1, max_size=4))
def test_shares_never_add_up_to_more_than_rho(rho, weights):
    budgets = shared_out(rho, dict(enumerate(weights))).values()
    assert min(budgets) > 0 and 0 <= exact(rho) - sum(map(exact, budgets)) < Fraction(1, 10**9)


@pytest.mark.parametrize("toml", [ON, "[site]\nname = 'a'\npages = 'p'\n"])
def test_totals_need_a_site_and_a_site_needs_totals_or_countries(tmp_path, toml):
    with pytest.raises(UsageError, match=r"\[totals\]"):
        home_with(tmp_path, toml)
