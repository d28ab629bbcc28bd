"""format_1/ is a synthetic day as version 0.1.0 stored it. Never regenerate it: add another."""

import shutil
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from dp_pageviews import steps
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.monitoring.page import day_page
from dp_pageviews.monitoring.status import Status
from dp_pageviews.monitoring.watchdog import last_watchdog_run
from dp_pageviews.policy.eras import days_between
from dp_pageviews.settings import load_settings
from tests.support.homes import DAY, home_with, public_file
from tests.support.released import stored_home

STORED = Path(__file__).with_name("format_1")


@pytest.fixture
def old_home(tmp_path):
    return home_with(shutil.copytree(STORED, tmp_path / "home"))


def test_a_stored_day_opens_and_is_restored_byte_for_byte(cli, old_home):
    status = Status(old_home).of(DAY)
    assert (status.is_public, status.budget.rho, status.rows) == (True, 0.015, 72)
    assert DatasetFolder.of(old_home, DAY).metadata(DAY).synthetic
    assert "(0 of 72)" in cli(old_home, "report", "--day", DAY).output
    files = [public_file(old_home), public_file(old_home).with_suffix(".json")]
    before = [file.read_bytes() for file in files]
    for file in files:
        file.unlink()
    steps.run(old_home, DAY)
    assert [file.read_bytes() for file in files] == before


@pytest.mark.slow
def test_a_stored_draw_can_still_be_validated(old_home):
    draw = Ledger(old_home).latest(DAY)
    draw.verdict_file.unlink()
    steps.validate(old_home, DAY)
    assert draw.verdict.passed


def test_a_home_of_0_2_opens_in_full_and_goes_on(spark, tmp_path):
    home = stored_home(tmp_path, "0.2")
    public = Path(home.paths.public)
    before = {f: f.read_bytes() for f in public.glob("*/20*") if f.suffix in (".tsv", ".json")}
    status = Status(home)
    assert {str(day): status.of(day).draws for day in status.known_days} == {
        **{f"2017-02-{n:02}": 1 for n in range(9, 14)},
        "2024-06-01": 2,
        "2024-06-02": 1,
        "2024-06-03": 1,
        "2024-06-04": 0,
    }
    assert {r.period.name: r.version for r in status.rollups() if r.version} == {
        "2017-W06": 1,
        "2017-W07": 1,
    }
    assert last_watchdog_run(home).findings and "Spurious rate" in day_page(home, DAY, None)

    for file in before:
        file.unlink()
    for day in Ledger(home).days():
        steps.validate(home, day)
        steps.publish(home, day)
    for week in ("2017-W06", "2017-W07"):
        steps.rollup(home, week)
    assert {file: file.read_bytes() for file in before} == before

    steps.rollup(home, "2017-02", allow_gaps=True)
    month, *days = (
        pd.read_csv(file, sep="\t", header=None, na_filter=False, index_col=[2, 3, 1])[6]
        for file in (*public.glob("*monthly/2017-02.tsv"), *public.glob("*/2017-02-??.tsv"))
    )
    assert len(days) == 5 and month[month > 3000].to_dict() == sum(days).dropna().to_dict()


def test_a_site_of_0_3_opens_in_full_and_goes_on(spark, tmp_path):
    stored_home(tmp_path, "0.3")
    with (tmp_path / "dp-pageviews.toml").open("a") as toml:
        toml.write("\n[input]\nmax_flagged_share = 1\n")  # Every view of 2024-06-11 has a flag.
    home = load_settings(tmp_path)
    public = Path(home.paths.public)
    before = {f: f.read_bytes() for f in public.glob("*page/20*") if f.suffix in (".tsv", ".json")}
    status = Status(home)
    assert {day.day: status.of(day).draws for day in status.known_days} == {
        **dict.fromkeys(range(3, 11), 1),
        4: 2,
        12: 0,
    }
    assert last_watchdog_run(home).findings

    for file in before:
        file.unlink()
    for day in days_between(date(2024, 6, 3), date(2024, 6, 11)):
        steps.aggregate(home, day)
        steps.validate(home, day)
        steps.publish(home, day)
    assert {file: file.read_bytes() for file in before} == before
    assert Ledger(home).latest(date(2024, 6, 11)).record.mechanism.unit == "device"


def counts_in(home):
    files = Path(home.paths.public).glob("*/20*")
    return {file: file.read_bytes() for file in files if file.suffix in (".tsv", ".json")}


@pytest.mark.slow
def test_a_site_of_0_4_keeps_its_withdrawals(cli, tmp_path):
    home = stored_home(tmp_path, "0.4 site")
    before = counts_in(home)
    status = Status(home)
    states = {day.day: status.of(day).state for day in status.known_days}
    assert states == {**dict.fromkeys(range(3, 10), "published"), 10: "withdrawn"}

    for file in before:
        if "06-10" not in file.name:
            file.unlink()
    for day in Ledger(home).days():
        steps.run(home, day)
    steps.rollup(home, "2024-W23")
    assert counts_in(home) == before
    assert not any(b"/install/" in content for content in before.values())

    for what in (("--page", "/install/"), ("--day", "2024-06-10")):
        result = cli(home, "withdraw", *what, "--undo", "--reason", "A test", "--yes")
        assert result.code == 0, result.output
    assert "/install/" in (tmp_path / "public/totals/2024-06-10.tsv").read_text()


@pytest.mark.slow
def test_the_imports_of_0_4_are_restored_with_their_credits(cli, tmp_path):
    home = stored_home(tmp_path, "0.4 imports")
    before = counts_in(home)
    days = [date(2020, 6, 1), date(2024, 6, 1), date(2024, 6, 2)]
    for day in days:
        public_file(home, day).unlink()
        steps.run(home, day)
    assert counts_in(home) == before
    publishers = [DatasetFolder.of(home, day).metadata(day).credit.publisher for day in days]
    assert publishers == ["Wikimedia Foundation", "Wikimedia Foundation", "Example Library"]
    assert Ledger(home).days() == []

    assert "\tFiller_3\t" not in public_file(home).read_text()
    cli(home, "withdraw", "--page", "Filler_3", "--undo", "--reason", "A test", "--yes")
    assert "\tFiller_3\t" in public_file(home).read_text()


@pytest.mark.slow
def test_reindex_settles_the_withdrawals_of_0_4(cli, tmp_path):
    home = stored_home(tmp_path, "0.4 imports")
    before = counts_in(home)
    assert "Run `dp-pageviews reindex`" in cli(home, "status").output
    assert cli(home, "reindex").code == 0
    assert "Withdrawal unfinished" not in cli(home, "status").output
    assert counts_in(home) == before
