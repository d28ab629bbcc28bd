import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F
from tmlt.core.measures import InsufficientBudgetError

from dp_pageviews.aggregate.test_cells import noise_of_test_cells
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.keys import CELL
from dp_pageviews.privacy.algorithm import engine_named, release
from dp_pageviews.privacy.blocks import NoisyColumns
from dp_pageviews.privacy.fast import FastEngine, NoisyCounts, sensitivity
from dp_pageviews.privacy.keyspace import KeySpace, key_space
from dp_pageviews.privacy.metric import CellCounts
from dp_pageviews.privacy.sampler import DiscreteGaussian, noise_of
from tests.support.homes import DAY, HISTORICAL_DAY, PRE_2017_DAY, home_with
from tests.support.statistics import (
    GAUSSIAN,
    GEOMETRIC_30,
    GEOMETRIC_300,
    has_scale,
    has_shape,
    is_plausible,
    reference,
)

ENGINES = ("fast", "tumult")
EVERYTHING = -(10**9)


def keep_all(rows):
    return rows


def pages_of(spark, number, mechanism, public_views=150):
    pages = spark.range(number).select(
        F.lit("en.wikipedia").alias("project"),
        F.col("id").alias("page_id"),
        F.lit(public_views).alias("public_views"),
    )
    return key_space(pages, mechanism)


def counts_of(spark, cells):
    frame = spark.createDataFrame(cells, "project string, page_id long, country string, views long")
    return frame.withColumn("views", F.coalesce("views", F.lit(0)))


def residuals(noisy, cells):
    both = noisy.merge(pd.DataFrame(cells, columns=[*CELL, "views"]), "left", CELL).fillna(0)
    return both.assign(noise=(both["count"] - both["views"]).astype(int))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("day", "noise"), [(DAY, GAUSSIAN), (HISTORICAL_DAY, GEOMETRIC_30)], ids=str
)
def test_both_engines_add_the_eras_noise_to_every_cell_and_spend_its_budget(
    spark, settings, engine, day, noise
):
    mechanism = plan_for(settings, day).mechanism
    keys = pages_of(spark, 300, mechanism)
    cells = [("en.wikipedia", page, "NA", page) for page in range(299)]
    cells += [("en.wikipedia", 299, "NA", 25_001)]
    cells += [
        ("en.wikipedia", 1, "CN", 9999),
        ("en.wikipedia", 999, "US", 9999),
        ("wikidata", 1, "US", 9999),
    ]
    measure = engine_named(engine)(counts_of(spark, cells), mechanism)
    assert not measure.budget_is_spent

    noisy = measure.noisy_counts(keys, [EVERYTHING], keep_all)

    every_cell = [["en.wikipedia", page, code] for page in range(300) for code in keys.countries]
    assert noisy[CELL].to_numpy().tolist() == every_cell
    found = residuals(noisy, cells)["noise"].to_numpy()
    assert has_scale(found, noise) and has_shape(found, noise)
    assert not has_scale(found, noise, 0.95) and not has_scale(found, noise, 1.05)
    assert np.abs(found).max() < 1000
    assert measure.budget_is_spent
    with pytest.raises((InsufficientBudgetError, RuntimeError), match=r"(?i)budget"):
        measure.noisy_counts(keys, [EVERYTHING], keep_all)


@pytest.mark.parametrize("day", [DAY, PRE_2017_DAY], ids=str)
def test_the_accountant_refuses_less_noise_than_the_budget_buys(spark, settings, day, monkeypatch):
    mechanism = plan_for(settings, day).mechanism
    tier = mechanism.tiers[0]
    slightly_less = noise_of(mechanism, tier.model_copy(update={"budget": tier.budget * 1.001}))
    monkeypatch.setattr("dp_pageviews.privacy.fast.noise_of", lambda *_: slightly_less)
    with pytest.raises(InsufficientBudgetError):
        FastEngine(counts_of(spark, []), mechanism).noisy_counts(
            pages_of(spark, 1, mechanism), [0], keep_all
        )


@pytest.mark.parametrize(
    ("day", "noise", "tau"), [(DAY, GAUSSIAN, 60), (PRE_2017_DAY, GEOMETRIC_300, 2400)], ids=str
)
def test_empty_cells_yield_spurious_rows_at_the_rate_of_theory(spark, tmp_path, day, noise, tau):
    toml = f"eras.current.release_threshold = {tau}\neras.pre_2017.release_threshold = {tau}\n"
    mechanism = plan_for(home_with(tmp_path, toml), day).mechanism
    keys = pages_of(spark, 100_000, mechanism)
    released = release(counts_of(spark, []), keys, mechanism, None, "fast")
    values, probabilities = reference(noise)
    assert is_plausible(
        len(released), 100_000 * len(keys.countries), probabilities[values >= tau].sum()
    )
    assert released["count"].min() >= tau
    assert noise is not GAUSSIAN or released["count"].min() == tau


@pytest.mark.parametrize("engine", ENGINES)
def test_each_risk_tier_gets_its_own_noise(spark, tmp_path, engine):
    mechanism = plan_for(home_with(tmp_path, "eras.current.risk_tiers = true"), DAY).mechanism
    few = tuple(
        tier.model_copy(update={"countries": tier.countries[:5]}) for tier in mechanism.tiers
    )
    mechanism = mechanism.model_copy(update={"tiers": few})
    cells = [("en.wikipedia", 0, tier.countries[0], 5000) for tier in few]
    measure = engine_named(engine)(counts_of(spark, cells), mechanism)
    found = residuals(
        measure.noisy_counts(pages_of(spark, 400, mechanism), [EVERYTHING] * 3, keep_all), cells
    )
    assert len(found) == 400 * 15 and measure.budget_is_spent
    for tier, sigma in zip(few, (18.26, 90.05, 179.84), strict=True):
        own = found["noise"][found["country"].isin(tier.countries)]
        assert has_scale(own.to_numpy(), GAUSSIAN, sigma / 18.257)


@pytest.mark.parametrize("engine", ENGINES)
def test_adaptive_thresholds_apply_in_both_engines(spark, settings, engine):
    mechanism = plan_for(settings, DAY).mechanism
    tier = mechanism.tiers[0].model_copy(update={"countries": ("JP", "TV")})
    mechanism = mechanism.model_copy(update={"tiers": (tier,)})
    shares = {"en.wikipedia": {"JP": 960_000}}
    rule = AdaptiveRule(floor=45, ceiling=112, likely_from=100, learnt_from=(), shares=shares)
    cells = [
        ("en.wikipedia", page, code, n)
        for page in range(600)
        for code, n in (("JP", 45), ("TV", 112))
    ]
    released = release(
        counts_of(spark, cells), pages_of(spark, 600, mechanism, 200), mechanism, rule, engine
    )
    least = released.groupby("country")["count"].min()
    assert 45 <= least["JP"] <= 47 and 112 <= least["TV"] <= 114


def test_the_key_space_takes_pages_at_the_threshold(spark, settings):
    mechanism = plan_for(settings, DAY).mechanism
    assert [pages_of(spark, 3, mechanism, views).pages.count() for views in (149, 150)] == [0, 3]


@pytest.mark.parametrize(
    ("day", "noise"), [(DAY, GAUSSIAN), (HISTORICAL_DAY, GEOMETRIC_30)], ids=str
)
def test_the_measurements_metric_goes_by_cell(spark, settings, day, noise):
    mechanism = plan_for(settings, day).mechanism
    tiers = [NoisyColumns(("US",), noise, 0)]
    measurement = NoisyCounts(CellCounts(), pages_of(spark, 1, mechanism).pages, tiers, keep_all)
    before, bound = [("p", 0, "US", 500)], mechanism.contribution_bound

    def distance(after):
        tables = (counts_of(spark, cells) for cells in (before, after))
        return measurement.input_metric.distance(*tables, measurement.input_domain)

    neighbour = distance([*(("p", page, "NA", 1) for page in range(bound)), *before])
    assert neighbour == sensitivity(mechanism)
    assert float(measurement.privacy_function(neighbour).expr) == mechanism.tiers[0].budget
    moved = float(distance([("p", 0, "NA", 500)]).expr)
    assert moved == pytest.approx(500 * 2**0.5 if mechanism.is_gaussian else 1000)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_page_listed_twice_is_refused(spark, settings, engine):
    mechanism = plan_for(settings, DAY).mechanism
    keys = pages_of(spark, 2, mechanism)
    twice = KeySpace(keys.pages.union(keys.pages.limit(1)), keys.countries)
    with pytest.raises(ValueError, match="twice"):
        engine_named(engine)(counts_of(spark, []), mechanism).noisy_counts(twice, [0], keep_all)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_test_cells_get_the_engines_own_noise(spark, settings, engine, monkeypatch):
    def noise():
        histogram = noise_of_test_cells(plan_for(settings, DAY).mechanism, engine)["lower"]
        return np.repeat(list(histogram), list(histogram.values()))

    assert len(found := noise()) >= 4000 and has_scale(found, GAUSSIAN)
    if engine == "fast":
        wide = DiscreteGaussian(4 * GAUSSIAN.sigma_squared)
        monkeypatch.setattr("dp_pageviews.privacy.fast.noise_of", lambda *_: wide)
        assert has_scale(noise(), GAUSSIAN, 2)
