"""The settings that are tried, and their expected metrics."""

from collections.abc import Iterable
from dataclasses import replace

from pyspark.sql import SparkSession

from dp_pageviews.aggregate.day_input import DayInput, with_day_input
from dp_pageviews.aggregate.true_counts import count_day
from dp_pageviews.plan import Plan
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.settings import Settings
from dp_pageviews.spark.session import size_partitions
from dp_pageviews.tuning.expected import Expected, Forecast, noise_with
from dp_pageviews.tuning.histogram import Histogram, histogram_of

_TS = (50, 100, 150, 200, 300, 500)
_TAU_EIGHTEENTHS = (*range(8, 25), 27, 30, 33, 36)  # Steps of 5 around the paper's 90.
_BUDGET_THIRDS = (1, 2, 3, 6)


def evaluate_grid(
    settings: Settings, plan: Plan, paper: Mechanism, extra_budgets: Iterable[float]
) -> list[Expected]:
    """Evaluates the grid for the lower-risk countries, in one pass over the day's input."""
    mechanism = plan.mechanism
    current = mechanism.tiers[0]
    papers = paper.tiers[0]
    ts = sorted({*_TS, mechanism.ingestion_threshold})
    taus = sorted({current.threshold, *(papers.threshold * n // 18 for n in _TAU_EIGHTEENTHS)})
    budgets = {
        current.budget,
        *extra_budgets,
        *(float(f"{papers.budget * n / 3:.2g}") for n in _BUDGET_THIRDS),
    }

    widest = replace(plan, mechanism=mechanism.model_copy(update={"ingestion_threshold": ts[0]}))

    def histogram_from(plan: Plan, day_input: DayInput) -> Histogram:
        with count_day(settings, plan, day_input.opened.views, day_input.keys) as true_counts:
            size_partitions(SparkSession.active(), settings, 0)
            return histogram_of(true_counts, day_input.keys, current.countries, ts)

    histogram = with_day_input(settings, widest, histogram_from)
    forecast = Forecast(histogram, plan.parameters.drop_rate_above)
    grid: list[Expected] = []
    for budget in sorted(budgets):
        noise = noise_with(mechanism, budget, mechanism.contribution_bound)
        for tau in taus:
            grid += forecast.for_each_t(noise, budget, tau)
    return grid
