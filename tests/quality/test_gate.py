"""The gate, with real Great Expectations, on days the size of the demo's."""

import json
from dataclasses import replace
from datetime import timedelta
from functools import cache

import pandas as pd
import pytest
from scipy import stats

from dp_pageviews import steps
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.guarantee import GATE_CHANCE, Cost
from dp_pageviews.policy.keys import CELL
from dp_pageviews.privacy.thresholds import cell_thresholds
from dp_pageviews.publishing.adaptive_rule import learn_rule
from dp_pageviews.publishing.day_files import day_files
from dp_pageviews.quality import checks
from dp_pageviews.quality.explained import CHANCE
from dp_pageviews.settings import load_settings
from tests.support.draws import Drawer, simulated_cells, store, with_verdict
from tests.support.homes import (
    DAY,
    HISTORICAL_DAY,
    PRE_2017_DAY,
    home_with,
    public_file,
    wikimedia_file,
)
from tests.support.inputs import small_cells
from tests.support.statistics import GAUSSIAN, reference

pytestmark = pytest.mark.slow
ERA_DAYS = [DAY, HISTORICAL_DAY, PRE_2017_DAY]


@cache
def drawer(day=DAY):
    return Drawer(plan_for(load_settings("/no/such/home"), day), simulated_cells())


def failures(cli, settings, day=DAY):
    result = cli(settings, "validate", "--day", day)
    failed = Ledger(settings).latest(day).verdict.named("failed")
    assert result.code == (4 if failed else 0) and all(name in result.output for name in failed)
    assert cli(settings, "publish", "--day", day).code == result.code
    assert public_file(settings, day).exists() == (not failed)
    return set(failed)


@pytest.mark.parametrize("day", ERA_DAYS, ids=str)
def test_an_honest_day_passes_and_gets_private_data_docs(cli, settings, day):
    draw = store(settings, drawer(day).plan, drawer(day).draw())
    assert failures(cli, settings, day) == set()
    pages = [page.read_text() for page in (draw.report / "data_docs/validations").rglob("*.html")]
    assert len(pages) == 2 and any("noise_scale" in page for page in pages)
    assert not any("<script" in page for page in pages)
    assert "Spurious rate" in cli(settings, "report", "--day", day).output


@pytest.mark.parametrize(
    ("day", "fault", "named"),
    [
        *((day, {"noise_factor": 0}, "noise_present") for day in ERA_DAYS),
        (DAY, {"noise_factor": 0.5}, "noise_scale"),
        (DAY, {"noise_factor": 2}, "noise_tails"),
        (HISTORICAL_DAY, {"noise_factor": 2}, "noise_tails"),
        (PRE_2017_DAY, {"noise_factor": 2}, "spurious_rate"),
        (DAY, {"threshold": 30}, "no_count_under_threshold"),
        (DAY, {"threshold": 200}, "drop_rate"),
    ],
    ids=str,
)
def test_a_faulty_mechanism_is_refused(cli, settings, day, fault, named):
    store(settings, drawer(day).plan, drawer(day).draw(**fault))
    assert named in failures(cli, settings, day)


def plus(rows, number=1, **changes):
    return pd.concat(
        [rows, rows.drop_duplicates(["project", "page_id"]).head(number).assign(**changes)]
    )


ROW_FAULTS = {
    "countries_present": lambda rows: rows[rows["country"] != "NL"],
    "projects_present": lambda rows: rows[rows["project"] != "it.wikipedia"],
    "drop_rate": lambda rows: rows.iloc[::2],
    "not_empty": lambda rows: rows.head(0),
    "unique_keys": plus,
    "no_protected_country": lambda rows: plus(rows, country="CN"),
    "pages_in_key_space": lambda rows: plus(rows, page_id=3),
    "spurious_rows_by_country": lambda rows: plus(rows, 6, country="TV"),
    "column_count": lambda rows: plus(rows.iloc[1:], title="a\tb", country="TV"),
    "count_well_formed": lambda rows: plus(rows.iloc[1:], title="a\nb", country="TV"),
    "page_title_well_formed": lambda rows: rows.assign(title=rows["title"] + "\r"),
}


@pytest.mark.parametrize("named", ROW_FAULTS)
def test_faulty_rows_are_refused(cli, settings, named):
    honest = drawer().draw()
    store(settings, drawer().plan, honest, ROW_FAULTS[named](honest.released))
    assert named in failures(cli, settings)


def test_a_file_edited_after_validation_is_not_published(cli, settings):
    draw = store(settings, drawer().plan, drawer().draw())
    steps.validate(settings, DAY)
    draw.counts_file.write_bytes(draw.counts().replace(b"Page_", b"Page-", 1))
    assert cli(settings, "publish", "--day", DAY).code == 4
    assert failures(cli, settings) == {"bytes_as_drawn"}


def test_an_earlier_releases_draw_from_a_laxer_table_is_published_without_the_country(
    cli, tmp_path
):
    table = "name,iso_code,is_protected\nHong Kong,HK,no\nNamibia,NA,no\nUSA,US,no\n"
    (tmp_path / "list").write_text(table)
    settings = home_with(tmp_path, "paths.countries = 'list'")
    with pytest.MonkeyPatch.context() as earlier_release:
        earlier_release.setattr("dp_pageviews.inputs.countries.risks_on", lambda day: {})
        plan = plan_for(settings, DAY)
    draw = store(settings, plan, Drawer(plan, small_cells().replace("DE", "HK")).draw())
    assert b"\tHK\t" in draw.counts()
    with_verdict(draw, countries_as_built_in="warning")
    assert cli(settings, "status").code == 0
    result = cli(settings, "publish", "--day", DAY)
    assert result.code == 0
    assert "\tNA\t" in public_file(settings).read_text()
    assert "\tHK\t" not in public_file(settings).read_text()


def test_a_missed_target_warns_and_a_hard_bound_fails_until_it_is_changed(cli, tmp_path):
    settings = home_with(tmp_path, "eras.current.fail.within_50 = 0.9999")
    draw = store(settings, drawer().plan, drawer().draw())
    assert failures(cli, settings) == {"within_50"}
    assert failures(cli, home_with(tmp_path, "eras.current.warn.within_50 = 0.9999")) == set()
    assert "within_50_target" in draw.verdict.named("warning")
    stated = json.loads(public_file(settings).with_suffix(".json").read_text())
    assert stated["checks_outside_delta"] == ["within_50"]  # The bound delayed the day.
    assert 'id="outside-delta"' in public_file(settings).with_name("index.html").read_text()


def test_the_gate_holds_each_cell_to_its_published_adaptive_threshold(cli, tmp_path):
    plan = drawer().plan
    rule = learn_rule({"2024-05-31": drawer().draw().released}, plan.mechanism, None)
    honest, settings = drawer().draw(rule=rule), home_with(tmp_path / "honest")
    store(settings, plan, honest)
    assert honest.released["count"].min() < 90 and failures(cli, settings) == set()
    settings = home_with(tmp_path / "faulty")
    # Only in a project that the rule covers is the threshold of an unlikely cell above 100.
    rows = honest.released[honest.released["country"] != "TV"]
    planted = rows[rows["project"] == "en.wikipedia"].head(1).assign(country="TV", count=100)
    assert cell_thresholds(planted, plan.mechanism, rule) == [108]
    store(settings, plan, honest, pd.concat([rows, planted]))
    assert failures(cli, settings) == {"no_count_under_threshold"}


@pytest.mark.parametrize("day", ERA_DAYS[1:], ids=str)
def test_an_honest_adaptive_day_of_an_older_era_passes(cli, settings, day):
    plan = drawer(day).plan
    rule = learn_rule({"earlier": drawer(day).draw().released}, plan.mechanism, None)
    store(settings, plan, drawer(day).draw(rule=rule))
    assert failures(cli, settings, day) == set()


def test_an_honest_day_with_risk_tiers_passes(cli, tmp_path):
    settings = home_with(tmp_path, "eras.current.risk_tiers = true")
    plan = plan_for(settings, DAY)
    store(settings, plan, Drawer(plan, simulated_cells()).draw())
    assert failures(cli, settings) == set()


def test_a_country_that_vanishes_from_the_input_warns(settings):
    cells = small_cells()
    for age, day_cells in (
        (3, cells),
        (2, cells),
        (1, cells),
        (0, cells[cells["country"] != "US"]),
    ):
        plan = plan_for(settings, DAY - timedelta(days=age))
        draw = store(settings, plan, Drawer(plan, day_cells).draw())
        steps.run(settings, plan.day)
        assert ("country_totals_steady" in draw.verdict.named("warning")) == (age == 0)


def test_the_fall_rule_on_nine_years_of_australian_totals():
    totals = pd.read_csv(wikimedia_file("data/australia_daily_totals.csv"))["Views"].tolist()
    fired = [
        n
        for n, total in enumerate(totals)
        if checks.fell_sharply(total, totals[max(0, n - 7) : n], 450)
    ]
    assert (len(totals), len(fired)) == (3302, 10)


def assessed(drawer, **fault):
    from dp_pageviews.quality.day_checks import assess

    plan, draw = drawer.plan, drawer.draw(**fault)
    _, metadata = day_files(plan, draw.released, draw.rule, [Cost.of(plan.mechanism, 1)])
    report = assess(draw.released, draw.truth, metadata, plan.parameters, [])
    return {check.name: check for check in report.checks if check.is_hard}


def unmet(found):
    return {name for name, check in found.items() if not check.is_met}


@pytest.mark.parametrize("day", ERA_DAYS, ids=str)
@pytest.mark.parametrize(
    ("factor", "named"), [(0, "noise_present"), (0.5, "noise_scale"), (2, "noise_tails")]
)
def test_test_cells_show_wrong_noise_on_a_day_of_one_small_page(settings, day, factor, named):
    small = Drawer(plan_for(settings, day), small_cells(views=60, pages=1))
    assert named in unmet(assessed(small, noise_factor=factor)) and not unmet(assessed(small))


def test_counts_without_noise_are_refused_even_if_the_test_cells_have_it(cli, settings):
    exact, honest = drawer().draw(noise_factor=0), drawer().draw()
    store(
        settings,
        drawer().plan,
        replace(exact, truth=replace(exact.truth, tally=honest.truth.tally)),
    )
    assert "noise_present" in failures(cli, settings)


AWKWARD_DAYS = {
    "many empty cells and few rows": (DAY, [(3000, 1), (2, 5000)]),
    "every row just under the threshold": (DAY, [(1500, 55), (1, 5000)]),
    "every large cell on the threshold": (HISTORICAL_DAY, [(600, 451)]),
}


@pytest.mark.parametrize("name", AWKWARD_DAYS)
def test_true_counts_that_make_honest_noise_miss_a_default_bound_do_not_fail_the_day(
    settings, name
):
    day, groups = AWKWARD_DAYS[name]
    sizes = [views for pages, views in groups for _ in range(pages)]
    cells = pd.DataFrame(
        {"project": "p", "page_id": range(len(sizes)), "country": "US", "views": sizes}
    )
    awkward = Drawer(plan_for(settings, day), cells)
    for _ in range(3):
        assert unmet(assessed(awkward)) == set()


def test_the_limits_are_where_honest_noise_goes_less_often_than_the_guarantee_allows(tmp_path):
    """By sums of the reference distribution, and Poisson's tail, which is above the true one."""
    cells = pd.DataFrame({"project": "p", "page_id": range(3000), "country": "US", "views": 1})
    cells.loc[:1, "views"] = 5000
    plan = plan_for(home_with(tmp_path, "eras.current.risk_tiers = true"), DAY)
    found = assessed(sparse := Drawer(plan, cells))
    sides = sum((c.low is not None) + (c.high is not None) for c in found.values())
    assert (sides + 62) * CHANCE <= GATE_CHANCE

    values, chances = reference(GAUSSIAN)
    rows = (sparse.noisy >= cell_thresholds(sparse.dense, plan.mechanism, None)).sum()
    mean = 3000 * (len(plan.mechanism.tiers[0].countries) - 1) * chances[values >= 90].sum()
    limit = round(found["spurious_rate"].high * rows)
    assert stats.poisson.sf(limit, mean) < CHANCE < stats.poisson.sf(limit - 2, mean)
    scale, inside = found["noise_scale"], chances[abs(values) <= 12].sum()
    assert (
        max(stats.binom.cdf(scale.low - 1, 4000, inside), stats.binom.sf(scale.high, 4000, inside))
        <= CHANCE
    )


def test_a_threshold_that_is_too_low_is_refused_by_public_figures(tmp_path):
    plan = plan_for(home_with(tmp_path, "eras.current.release_threshold = 40"), DAY)
    assert unmet(assessed(Drawer(plan, small_cells()))) == {"spurious_rate_expected"}


@pytest.mark.parametrize("own_bound", ["", "eras.current.fail.drop_rate = 0.01"])
def test_a_threshold_that_drops_large_cells_fails_only_the_operators_own_bound(
    cli, tmp_path, own_bound
):
    settings = home_with(tmp_path, f"eras.current.release_threshold = 400\n{own_bound}")
    cells = small_cells()
    cells.loc[0, "views"] = 5000
    plan = plan_for(settings, DAY)
    draw = store(settings, plan, Drawer(plan, cells).draw())
    assert failures(cli, settings) == ({"drop_rate"} if own_bound else set())
    assert "drop_rate_target" in draw.verdict.named("warning")


def test_by_default_a_day_warns_only_if_it_is_worse_than_its_noise_explains(cli, tmp_path):
    plan, honest = drawer().plan, drawer().draw()
    viewed = set(simulated_cells()["country"])
    empty = [code for code in plan.mechanism.countries if code not in viewed] or ["TV"]
    real = honest.released[honest.released["country"] != empty[-1]]
    pages = real.drop_duplicates(["project", "page_id"]).nsmallest(6, "count")

    def with_false_rows(folder, number, toml=""):
        settings = home_with(tmp_path / folder, toml)
        rows = pd.concat([real, pages[:number].assign(country=empty[-1], count=95)])
        store(settings, plan, honest, rows.sort_values(CELL))
        cli(settings, "validate", "--day", DAY)
        return Ledger(settings).latest(DAY).verdict.named("warning")

    assert "spurious_rate_target" not in with_false_rows("one", 1)
    assert "spurious_rate_target" in with_false_rows("six", 6)
    own_bound = "eras.current.warn.spurious_rate = 0.0001"
    assert "spurious_rate_target" in with_false_rows("written", 1, own_bound)
    assert "under 0.01%" in cli(home_with(tmp_path / "one"), "report", "--day", DAY).output


@pytest.mark.parametrize("day", ERA_DAYS, ids=str)
def test_an_honest_day_has_no_warning(cli, settings, day):
    store(settings, drawer(day).plan, drawer(day).draw())
    assert failures(cli, settings, day) == set()
    assert not Ledger(settings).latest(day).verdict.named("warning")
