from datetime import date

import pytest

from dp_pageviews.errors import UsageError
from dp_pageviews.plan import plan_for
from tests.support.homes import DAY, HISTORICAL_DAY, home_with, wikimedia_file

TIERS = "[eras.current]\nrisk_tiers = true\n"
BOTH_COLUMNS = "name,iso_code,is_protected,data_risk_classification\n"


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


def with_table(folder, table, toml=""):
    (folder / "list").write_text(table)
    return home_with(folder, f"paths.countries = 'list'\n{toml}")


def test_a_table_cannot_publish_what_the_built_in_lists_protect(tmp_path):
    rows = "".join(f"A name,{code},no\n" for code in ("FR", "HK", "TH", "BD"))
    settings = with_table(tmp_path, f"name,iso_code,is_protected\n{rows}", TIERS)
    # TH was protected then, and HK is protected now.
    assert tiers(settings, HISTORICAL_DAY) == {"FR": "lower"}
    assert tiers(settings, date(2026, 2, 1)) == {"FR": "lower", "TH": "lower", "BD": "medium"}


@pytest.mark.parametrize(
    ("is_protected", "risk", "tier"),
    [
        ("False", "Lower risk", "lower"),
        ("True", "Lower risk", None),
        ("True", "Medium risk", "medium"),
        ("False", "Higher risk", "higher"),
        ("False", "Not published", None),
    ],
)
def test_the_stricter_column_of_a_table_holds(tmp_path, is_protected, risk, tier):
    table = f"{BOTH_COLUMNS}France,FR,False,Lower risk\nJapan,JP,{is_protected},{risk}\n"
    assert tiers(with_table(tmp_path, table, TIERS)).get("JP") == tier


def test_one_line_of_settings_protects_more_countries(tmp_path):
    line = "publishing.protected_countries = ['jp', 'BD']\n"
    before = tiers(home_with(tmp_path, TIERS))
    after = tiers(home_with(tmp_path, line + TIERS))
    assert before.items() - after.items() == {("JP", "lower"), ("BD", "medium")}
    assert after.items() <= before.items()

    table = "name,iso_code,is_protected\nJapan,JP,no\nFrance,FR,no\n"
    assert tiers(with_table(tmp_path, table, line)) == {"FR": "lower"}


@pytest.mark.parametrize("code", ["UK", "Japan", "JPN", "JP, FR", ""])
def test_a_code_that_would_protect_nobody_is_refused(tmp_path, code):
    with pytest.raises(UsageError, match=r"protected_countries.*not a two-letter country code"):
        home_with(tmp_path, f"publishing.protected_countries = ['{code}']")


def test_wikimedias_table_is_read_in_both_forms(tmp_path):
    old, new = (
        tiers(home_with(tmp_path, f"{TIERS}[paths]\ncountries = '{wikimedia_file(name)}'"))
        for name in ("data/countries_2023-02-24.tsv", "data/countries_2024-05-18.tsv")
    )
    assert [old.get(code) for code in ("NA", "HK", "AF", "--")] == ["lower", None, None, None]
    # The table has AF and RU in risk tiers, but the newest list does not publish them.
    assert [new.get(code) for code in ("HK", "AF", "RU")] == [None, None, None]
    assert [new.get(code) for code in ("NA", "BD", "EG")] == ["lower", "medium", "higher"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name\tiso_code\nChina\tCN\n", "neither"),
        ("name\tiso_code\tis_protected\nChina\tCN\t\n", "whether CN is protected"),
        ("name\tiso_code\tdata_risk_classification\nChina\tCN\tSome risk\n", "whether CN"),
        ("name\tiso_code\tis_protected\nChina\tCN\tFalse\nPRC\tCN\tTrue\n", "repeated"),
        ("name\tiso_code\tis_protected\nNamibia\t\tFalse\n", "not a country code"),
        ("name\tiso_code\tis_protected\nChina\tCN\tTrue\n", "no country"),
        ("name\tiso_code\tis_protected\nChina\tCN\tFalse\n", "no country"),
        (f"{BOTH_COLUMNS}Japan,JP,perhaps,Lower risk\n", "whether JP is protected"),
    ],
)
def test_a_doubtful_table_publishes_nothing(tmp_path, table, message):
    (tmp_path / "countries.tsv").write_text(table)
    with pytest.raises(UsageError, match=message):
        tiers(home_with(tmp_path, "[paths]\ncountries = 'countries.tsv'"))
