import tomllib
from datetime import timedelta

import numpy as np
import pytest
from scipy import stats

from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.plan import plan_for
from dp_pageviews.quality.metrics import compare, measure
from dp_pageviews.simulation.day import simulate_day
from dp_pageviews.tuning import site
from dp_pageviews.tuning.depth import DepthAdvice
from dp_pageviews.tuning.tuner import tune_day
from tests.support.counting import aggregate
from tests.support.draws import drawn
from tests.support.homes import DAY, HISTORICAL_DAY, home_with
from tests.support.inputs import write_day
from tests.support.site import covering, line, log_of, site_home
from tests.support.statistics import FALSE_ALARM


def is_near(count, mean):
    """A sum of independent trials is no more spread than a Poisson count of the same mean."""
    low, high = stats.poisson.interval(1 - FALSE_ALARM / 10, mean + 1e-9)
    return low <= count <= high


@pytest.mark.parametrize(
    ("day", "era", "t", "tau", "budget"),
    [
        (DAY, "current", 100, 60, "rho = 0.01"),
        (HISTORICAL_DAY, "historical", 300, 200, "epsilon = 1.0"),
    ],
    ids=["current", "historical"],
)
def test_expected_metrics_match_a_real_run(spark, tmp_path, day, era, t, tau, budget):
    settings = home_with(tmp_path)
    simulate_day(settings, day, 0.003)
    tuning = tune_day(settings, day, {"spurious_rate": 0.001, "drop_rate": 0.03})
    assert Ledger(settings).days() == []

    chosen = home_with(
        tmp_path, f"[eras.{era}]\ningestion_threshold = {t}\nrelease_threshold = {tau}\n{budget}"
    )
    plan = plan_for(chosen, day)
    run = aggregate(chosen, day)
    found = measure(compare(run.released, run.truth), run.truth, plan.mechanism)
    (expected,) = (
        e for e in tuning.grid if (e.t, e.tau, e.budget) == (t, tau, plan.mechanism.tiers[0].budget)
    )
    assert is_near(found.rows, expected.rows)
    for baseline in ("flagged", "all_views"):
        for name, share in getattr(expected, baseline).items():
            ratio = getattr(getattr(found, baseline), name)
            if "drop" in name:
                assert is_near(ratio.count, share * ratio.total), (baseline, name)
                assert is_near(ratio.total - ratio.count, (1 - share) * ratio.total), (
                    baseline,
                    name,
                )
            else:
                assert is_near(ratio.count, share * expected.rows), (baseline, name)
                assert is_near(ratio.total - ratio.count, (1 - share) * expected.rows), (
                    baseline,
                    name,
                )

    best = tuning.best
    assert best.all_views["spurious_rate"] <= 0.001 and best.budget <= (0.015 if day == DAY else 1)
    looser = [e for e in tuning.grid if e.budget == best.budget and e.rows > best.rows + 1]
    bounds = (
        settings.eras.current.warn if day == DAY else settings.eras.historical.fail
    ).model_copy(update={"spurious_rate": 0.001, "drop_rate": 0.03})
    assert looser and not np.any([e.meets(bounds) for e in looser])
    assert home_with(tmp_path, tuning.advice).eras[era].release_threshold == best.tau


def test_the_command_prints_settings_and_keeps_its_report_private(spark, cli, settings):
    write_day(settings, DAY)
    result = cli(settings, "tune", "--day", DAY)
    advice = tomllib.loads(result.output[: result.output.index("Warning: This advice")])
    assert advice["eras"]["current"].keys() == {"ingestion_threshold", "release_threshold", "rho"}
    page = (settings.paths.private / f"tuning/{DAY}.html").read_text()
    assert "outside the guarantee" in page and page.count("<svg") == 14
    assert "<script" not in page and "src=" not in page
    assert not (settings.home / "public").exists()
    assert "A day then costs ε=0." in result.output and "ε of one day" in page


def test_advice_leaves_the_days_that_are_drawn_as_they_were(spark, tmp_path):
    settings = home_with(tmp_path, "eras.current.warn.within_50 = 1.0\n")
    write_day(settings, DAY)
    drawn(settings, DAY)
    tuning = tune_day(settings, DAY, {})
    assert "the wider `fail` bounds are used" in tuning.advice
    advised = home_with(tmp_path, tuning.advice)
    before, after = (plan_for(advised, day).parameters for day in (DAY, DAY + timedelta(1)))
    assert before.release_threshold == 90 != after.release_threshold == tuning.best.tau


def test_a_day_that_shows_no_k_gets_the_public_choice_and_its_reason(tmp_path, monkeypatch):
    from_totals = DepthAdvice(k=2, counted_share=0.8, days=30)
    monkeypatch.setattr(site, "advice_from_depth", lambda settings: from_totals)
    home = site_home(tmp_path, "logs = 'access.log'")
    log_of(home, covering([line()]))

    advice = tune_day(home, DAY, {}, from_logs=True).advice

    assert "No k publishes views of this day" in advice
    assert from_totals.reason in advice
    assert tomllib.loads(advice)["eras"]["current"]["client_max_pages"] == 2
