from datetime import date

import pytest

from dp_pageviews.errors import UsageError
from dp_pageviews.inputs.countries import published_against_built_in
from dp_pageviews.plan import plan_for
from tests.support.homes import DAY, HISTORICAL_DAY, home_with, wikimedia_file

TIERS = "[eras.current]\nrisk_tiers = true\n"


def tiers(settings, day=DAY):
    return {
        c: tier.name for tier in plan_for(settings, day).mechanism.tiers for c in tier.countries
    }


def test_a_country_must_be_unprotected_on_its_day_and_on_the_newest_list(settings):
    then, now = tiers(settings, HISTORICAL_DAY), tiers(settings, date(2026, 2, 1))
    assert {"US", "NA", "NL", "CZ", "XK"} <= then.keys() & now.keys()
    assert not {"HK", "KH", "TH", "--"} & then.keys()  # HK and KH came under protection later.
    assert "TH" in now


def test_risk_tiers_take_the_stricter_class(tmp_path):
    settings = home_with(tmp_path, TIERS)
    found = tiers(settings)
    assert [found.get(code) for code in ("US", "BD", "AE", "BH", "RU")] == [
        "lower",
        "medium",
        "higher",
        "higher",
        None,
    ]
    assert [(t.budget, t.threshold) for t in plan_for(settings, DAY).mechanism.tiers] == [
        (0.015, 90),
        (6.166e-4, 550),
        (1.546e-4, 1000),
    ]
    assert not {"BD", "BT", "KH", "PS", "TJ"} & tiers(settings, date(2024, 2, 14)).keys()
    assert "BD" not in tiers(settings, HISTORICAL_DAY)


def test_a_table_that_is_laxer_than_the_built_in_lists_is_pointed_out(tmp_path):
    (tmp_path / "list").write_text("name,iso_code,is_protected\nHong Kong,HK,no\nFrance,FR,no\n")
    plan = plan_for(home_with(tmp_path, "paths.countries = 'list'"), DAY)
    assert published_against_built_in(DAY, plan.mechanism) == ["HK"]


def test_wikimedias_table_is_read_in_both_forms(tmp_path):
    old, new = (
        tiers(home_with(tmp_path, f"{TIERS}[paths]\ncountries = '{wikimedia_file(name)}'"))
        for name in ("data/countries_2023-02-24.tsv", "data/countries_2024-05-18.tsv")
    )
    assert [old.get(code) for code in ("NA", "HK", "AF", "--")] == ["lower", "lower", None, None]
    assert [new.get(code) for code in ("NA", "HK", "AF", "RU")] == [
        "lower",
        None,
        "medium",
        "higher",
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name\tiso_code\nChina\tCN\n", "neither"),
        ("name\tiso_code\tis_protected\nChina\tCN\t\n", "whether CN is protected"),
        ("name\tiso_code\tdata_risk_classification\nChina\tCN\tSome risk\n", "whether CN"),
        ("name\tiso_code\tis_protected\nChina\tCN\tFalse\nPRC\tCN\tTrue\n", "repeated"),
        ("name\tiso_code\tis_protected\nNamibia\t\tFalse\n", "not a country code"),
        ("name\tiso_code\tis_protected\nChina\tCN\tTrue\n", "no country"),
    ],
)
def test_a_doubtful_table_publishes_nothing(tmp_path, table, message):
    (tmp_path / "countries.tsv").write_text(table)
    with pytest.raises(UsageError, match=message):
        tiers(home_with(tmp_path, "[paths]\ncountries = 'countries.tsv'"))
