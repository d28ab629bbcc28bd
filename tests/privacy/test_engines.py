import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from tmlt.core.measures import InsufficientBudgetError

from dp_pageviews.aggregate.known_cells import noise_of_test_cells
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.keys import CELL
from dp_pageviews.privacy.algorithm import engine_named, release_counts
from dp_pageviews.privacy.fast_engine import AddNoise, FastEngine, sensitivity
from dp_pageviews.privacy.key_space import KeySpace, key_space
from dp_pageviews.privacy.sampler import DiscreteGaussian, noise_of
from dp_pageviews.privacy.spark_frames import to_buckets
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


def every_cell(engine, keys):
    tables = engine.measure(keys, lambda blocks: [block.cells_from(-(10**9)) for block in blocks])
    rows = pa.concat_tables(table for bucket in tables for table in bucket).to_pandas()
    return rows.sort_values(CELL, ignore_index=True)


def pages_of(number, mechanism, public_views=150):
    pages = pd.DataFrame(
        {"project": "en.wikipedia", "page_id": range(number), "public_views": public_views}
    )
    return key_space(pa.table(pages), mechanism)


def counts_of(spark, cells):
    return to_buckets(
        spark.createDataFrame(cells, "project string, page_id long, country string, views long")
    )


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
    keys = pages_of(300, mechanism)
    cells = [("en.wikipedia", page, "NA", page) for page in range(299)]
    cells += [("en.wikipedia", 299, "NA", 25_001)]
    cells += [
        ("en.wikipedia", 1, "CN", 9999),
        ("en.wikipedia", 999, "US", 9999),
        ("wikidata", 1, "US", 9999),
    ]
    measure = engine_named(engine)(counts_of(spark, cells), mechanism)
    assert not measure.budget_is_spent

    noisy = every_cell(measure, keys)

    expected = [["en.wikipedia", page, code] for page in range(300) for code in keys.countries]
    assert noisy[CELL].to_numpy().tolist() == expected
    found = residuals(noisy, cells)["noise"].to_numpy()
    assert has_scale(found, noise) and has_shape(found, noise)
    assert not has_scale(found, noise, 0.95) and not has_scale(found, noise, 1.05)
    assert np.abs(found).max() < 1000
    assert measure.budget_is_spent
    with pytest.raises((InsufficientBudgetError, RuntimeError), match=r"(?i)budget"):
        every_cell(measure, keys)


@pytest.mark.parametrize("day", [DAY, PRE_2017_DAY], ids=str)
def test_the_accountant_refuses_less_noise_than_the_budget_buys(spark, settings, day, monkeypatch):
    mechanism = plan_for(settings, day).mechanism
    tier = mechanism.tiers[0]
    slightly_less = noise_of(mechanism, tier.model_copy(update={"budget": tier.budget * 1.001}))
    monkeypatch.setattr("dp_pageviews.privacy.fast_engine.noise_of", lambda *_: slightly_less)
    with pytest.raises(InsufficientBudgetError):
        FastEngine(counts_of(spark, []), mechanism).measure(pages_of(1, mechanism), list)


@pytest.mark.parametrize(
    ("day", "noise", "tau"), [(DAY, GAUSSIAN, 60), (PRE_2017_DAY, GEOMETRIC_300, 2400)], ids=str
)
def test_empty_cells_yield_spurious_rows_at_the_rate_of_theory(spark, tmp_path, day, noise, tau):
    toml = f"eras.current.release_threshold = {tau}\neras.pre_2017.release_threshold = {tau}\n"
    mechanism = plan_for(home_with(tmp_path, toml), day).mechanism
    keys = pages_of(100_000, mechanism)
    released = release_counts(counts_of(spark, []), keys, mechanism, None, "fast").rows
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
    found = residuals(every_cell(measure, pages_of(400, mechanism)), cells)
    assert len(found) == 400 * 15 and measure.budget_is_spent
    for tier, sigma in zip(few, (18.26, 90.05, 179.84), strict=True):
        of_tier = found["noise"][found["country"].isin(tier.countries)]
        assert has_scale(of_tier.to_numpy(), GAUSSIAN, sigma / 18.257)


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
    released = release_counts(
        counts_of(spark, cells), pages_of(600, mechanism, 200), mechanism, rule, engine
    ).rows
    least = released.groupby("country")["count"].min()
    assert 45 <= least["JP"] <= 47 and 112 <= least["TV"] <= 114


def test_the_key_space_takes_pages_at_the_threshold(spark, settings):
    mechanism = plan_for(settings, DAY).mechanism
    assert [pages_of(3, mechanism, views).pages.num_rows for views in (149, 150)] == [0, 3]


@pytest.mark.parametrize(
    ("day", "noise"), [(DAY, GAUSSIAN), (HISTORICAL_DAY, GEOMETRIC_30)], ids=str
)
def test_the_measurements_metric_matches_counts_by_cell(spark, settings, day, noise):
    mechanism = plan_for(settings, day).mechanism
    measurement = AddNoise(pages_of(1, mechanism).pages, [(("US",), noise)], list)
    before, bound = [("p", 0, "US", 500)], mechanism.contribution_bound

    def distance(after):
        tables = (counts_of(spark, cells) for cells in (before, after))
        return measurement.input_metric.distance(*tables, measurement.input_domain)

    neighbour = distance([*(("p", page, "NA", 1) for page in range(bound)), *before])
    assert neighbour == sensitivity(mechanism)
    assert float(measurement.privacy_function(neighbour).expr) == mechanism.tiers[0].budget
    moved = float(distance([("p", 0, "NA", 500)]).expr)
    assert moved == pytest.approx(500 * 2**0.5 if mechanism.is_gaussian else 1000)


def test_a_page_listed_twice_is_refused(settings):
    keys = pages_of(2, plan_for(settings, DAY).mechanism)
    with pytest.raises(ValueError, match="twice"):
        KeySpace(keys.pages.take([0, 1, 0]), keys.countries)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_test_cells_get_the_engines_own_noise(spark, settings, engine, monkeypatch):
    def noise():
        histogram = noise_of_test_cells(plan_for(settings, DAY).mechanism, engine)["lower"]
        return np.repeat(list(histogram), list(histogram.values()))

    assert len(found := noise()) >= 4000 and has_scale(found, GAUSSIAN)
    if engine == "fast":
        wide = DiscreteGaussian(4 * GAUSSIAN.sigma_squared)
        monkeypatch.setattr("dp_pageviews.privacy.fast_engine.noise_of", lambda *_: wide)
        assert has_scale(noise(), GAUSSIAN, 2)
