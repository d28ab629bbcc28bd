"""`make accuracy`: the paper's outcomes, and adaptive thresholds, on synthetic traffic."""

import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

from dp_pageviews import steps
from dp_pageviews.dataset.noise_distribution import distribution_of
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.bounds import COUNTRY_SPURIOUS_RATE
from dp_pageviews.policy.eras import days_between
from dp_pageviews.privacy.sampler import noise_of
from dp_pageviews.privacy.thresholds import cell_thresholds
from dp_pageviews.publishing.adaptive_rule import learn_rule
from dp_pageviews.quality.report import Report, report_file
from dp_pageviews.spark.session import spark_application
from tests.benchmarks.days import home_reading, simulated
from tests.support.draws import Drawer, simulated_cells

SEED = 7  # The adaptive rule was fitted on seed 0.
FIRST = date(2024, 6, 1)
HISTORY = [FIRST]
TRIALS = list(days_between(FIRST + timedelta(days=1), FIRST + timedelta(days=3)))
OLDER = [date(2020, 6, 1), date(2016, 6, 1)]


def release(settings, day, label, scale):
    steps.run(settings, day)
    draw = Ledger(settings).latest(day)
    metrics = Report.load(report_file(draw)).metrics
    views = sum(draw.metadata().country_totals.values())
    by_country = metrics.all_views.spurious_by_country
    over = [code for code, rate in by_country.items() if rate.share > COUNTRY_SPURIOUS_RATE]
    print(f"\n{day}, {label}: {metrics.rows:,} rows and {views:,} views")
    print(f"  at full scale: {metrics.rows / scale:,.0f} rows and {views / scale:,.0f} views")
    for name, flagged, all_views in metrics.table():
        print(f"  {name:<34}{all_views!s:<38}{flagged}")
    print(
        f"  Countries over 3% spurious: {len(over)}; warnings: {draw.verdict.named('warning')}",
        flush=True,
    )


def expected_spurious_rows(settings, scale):
    """A small day has too few spurious rows to count, so their mean is computed as well."""
    plan = plan_for(settings, FIRST)
    mechanism = plan.mechanism
    earlier, later = (Drawer(plan, simulated_cells(scale, SEED, day)) for day in (0, 1))
    rule = learn_rule({"earlier": earlier.draw().released}, mechanism, None)
    empty = later.dense[later.dense["all_views"] == 0]
    theory = distribution_of(noise_of(mechanism, mechanism.tiers[0]))
    fixed, adaptive = (
        theory.at_least(cell_thresholds(empty, mechanism, r)).sum() for r in (None, rule)
    )
    print(f"\nExpected spurious rows a day: fixed {fixed:.3f}, adaptive {adaptive:.3f}")


def main(scale):
    source = simulated(scale, [*HISTORY, *TRIALS, *OLDER], SEED)
    with tempfile.TemporaryDirectory() as folder, spark_application(source):
        print("Each line: against all views, then against flagged views.")
        fixed = home_reading(source, Path(folder) / "fixed")
        for day in (*OLDER, *TRIALS):
            release(fixed, day, "fixed threshold", scale)
        adaptive = home_reading(
            source, Path(folder) / "adaptive", "[eras.current]\nthresholds = 'adaptive'"
        )
        for day in (*HISTORY, *TRIALS):
            release(adaptive, day, "adaptive" if day in TRIALS else "no history yet", scale)
    expected_spurious_rows(source, scale)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 0.05)
