import math
from datetime import date
from fractions import Fraction

import numpy as np
import pytest

from dp_pageviews.aggregate.rollups.thresholds import sum_tier
from dp_pageviews.policy.periods import period_of, periods_named
from dp_pageviews.privacy.sampler import DiscreteGaussian, TwoSidedGeometric

GAUSSIAN = (DiscreteGaussian(Fraction(1000, 3)), 90)
GEOMETRIC = (TwoSidedGeometric(Fraction(30)), 450)


def chance_of_at_least(terms):
    """By direct convolution, which shares nothing with the package's transform."""
    values, total = np.arange(-1500, 1501), np.ones(1)
    for noise, _ in terms:
        if isinstance(noise, DiscreteGaussian):
            weights = np.exp(-(values**2) / (2 * float(noise.sigma_squared)))
        else:
            weights = np.exp(-np.abs(values) / float(noise.scale))
        total = np.convolve(total, weights / weights.sum())
    return lambda threshold: total[len(total) // 2 + threshold :].sum()


def test_gaussian_sums_have_the_threshold_of_a_day_times_the_root_of_their_days():
    tier = sum_tier(["DE"], [GAUSSIAN] * 31)
    for days in (1, 7, 30, 31):
        assert 0 <= tier.thresholds[days - 1] - 90 * math.sqrt(days) < 1.01
        assert tier.standard_deviations[days - 1] == pytest.approx((days * 1000 / 3) ** 0.5, 1e-3)


@pytest.mark.parametrize(
    "terms", [[GAUSSIAN] * 7, [GEOMETRIC] * 7, [GAUSSIAN] * 3 + [GEOMETRIC]], ids=str
)
def test_an_empty_cell_passes_no_more_often_than_on_one_day(terms):
    tier, at_least = sum_tier(["DE"], terms), chance_of_at_least(terms)
    on_a_day = min(chance_of_at_least([term])(term[1]) for term in terms)
    assert at_least(tier.thresholds[-1]) <= on_a_day < at_least(tier.thresholds[-1] - 8)
    interval = tier.intervals_95[-1]
    assert 2 * at_least(interval + 1) <= 0.05 < 2 * at_least(interval)


def test_a_period_is_an_iso_week_or_a_month_within_one_dataset():
    week = period_of(date(2024, 12, 31), "week")
    assert (week.name, week.first_day, len(week.days)) == ("2025-W01", date(2024, 12, 30), 7)
    assert len(period_of(date(2024, 2, 1), "month").days) == 29
    before, after = periods_named("2023-02")
    assert (before.last_day, after.first_day) == (date(2023, 2, 5), date(2023, 2, 6))
    assert (before.dataset, after.dataset) == (
        "country_project_page_historical_monthly",
        "country_project_page_monthly",
    )
