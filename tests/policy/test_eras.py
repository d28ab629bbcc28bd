import time
from datetime import UTC, date, datetime
from fractions import Fraction

import pytest

from dp_pageviews.plan import plan_for
from dp_pageviews.policy.eras import era_of, today
from dp_pageviews.policy.mechanism import Budget


@pytest.fixture(params=["UTC", "<+14>-14", "<-12>12"])
def time_zone(request, monkeypatch):
    monkeypatch.setenv("TZ", request.param)
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("day", "dataset", "noise", "parameter", "tau"),
    [
        (
            "2015-07-01",
            "country_project_page_historical_pre_2017",
            "two_sided_geometric",
            300,
            3500,
        ),
        (
            "2017-02-08",
            "country_project_page_historical_pre_2017",
            "two_sided_geometric",
            300,
            3500,
        ),
        ("2017-02-09", "country_project_page_historical", "two_sided_geometric", 30, 450),
        ("2023-02-05", "country_project_page_historical", "two_sided_geometric", 30, 450),
        ("2023-02-06", "country_project_page", "discrete_gaussian", Fraction(1000, 3), 90),
    ],
)
def test_boundary_days_get_the_papers_parameters(
    settings, time_zone, day, dataset, noise, parameter, tau
):
    plan = plan_for(settings, date.fromisoformat(day))
    mechanism, (tier,) = plan.mechanism, plan.mechanism.tiers
    assert (plan.era.dataset, mechanism.noise, mechanism.noise_parameter(tier)) == (
        dataset,
        noise,
        parameter,
    )
    assert (mechanism.ingestion_threshold, tier.threshold) == (150, tau)


def test_today_is_the_utc_day(time_zone):
    before, found, after = datetime.now(UTC).date(), today(), datetime.now(UTC).date()
    assert found in (before, after)


def test_no_era_starts_before_july_2015():
    with pytest.raises(ValueError, match="2015-07-01"):
        era_of(date(2015, 6, 30))


def test_budgets_add_without_rounding_error():
    total = Budget(rho=0.015) + Budget(rho=0.015) + Budget(rho=0.015) + Budget(epsilon=1)
    assert (total.rho, str(total)) == (0.045, "ρ=0.045 + ε=1")
