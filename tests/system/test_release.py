"""Whole releases on real Spark, through the command line's entry point."""

import json
import shutil
import sys
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from dp_pageviews.dataset import tsv
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.eras import era_of
from dp_pageviews.policy.keys import CELL
from dp_pageviews.settings import load_settings
from tests.support.homes import (
    DAY,
    HISTORICAL_DAY,
    PRE_2017_DAY,
    command,
    home_with,
    public_file,
    run_process,
    wikimedia_file,
)
from tests.support.inputs import hour_file, small_cells, write_day
from tests.support.statistics import GAUSSIAN, GEOMETRIC_30, has_scale


def metadata_of(settings, day=DAY):
    return json.loads(public_file(settings, day).with_suffix(".json").read_text())


@pytest.mark.parametrize(
    ("day", "noise", "large"),
    [(DAY, GAUSSIAN, 220), (HISTORICAL_DAY, GEOMETRIC_30, 1200)],
    ids=["current", "historical"],
)
def test_real_pages_come_out_with_the_eras_noise_and_their_titles(
    spark, cli, settings, day, noise, large
):
    replay = [
        sys.executable,
        wikimedia_file("tools/replay_day.py"),
        settings.home,
        str(day),
        "--pages",
        "3000",
    ]
    assert run_process(replay).code == 0
    assert cli(settings, "run", "--day", day).code == 0
    truth = pd.read_parquet(settings.home / f"truth-{day}.parquet")
    truth = truth.assign(country=truth["country_code"])
    both = tsv.decode(public_file(settings, day).read_bytes(), era_of(day)).merge(truth, on=CELL)
    assert (both["title"] == both["page_title"]).all() and both["title"].str.contains('"').any()
    assert has_scale((both["count"] - both["views"])[both["views"] >= large].to_numpy(), noise)


def test_a_late_hour_then_a_rerun_with_changed_and_with_expired_input(spark, cli, settings):
    write_day(settings, DAY)
    marker = hour_file(settings, DAY, 23, "_SUCCESS")
    marker.unlink()
    assert cli(settings, "run", "--day", DAY).code == 3
    marker.touch()
    assert cli(settings, "run", "--day", DAY).code == 0
    published = public_file(settings).read_bytes()
    assert "changed since" not in cli(settings, "run", "--day", DAY).output

    write_day(settings, DAY, small_cells(views=480))
    assert (
        "input has changed since" in cli(settings, "run", "--day", DAY, "--engine", "tumult").output
    )
    shutil.rmtree(settings.home / "input")
    public_file(settings).unlink()
    assert cli(settings, "run", "--day", DAY).code == 0
    assert public_file(settings).read_bytes() == published and len(Ledger(settings).draws(DAY)) == 1


def test_a_failed_day_keeps_its_draw_until_an_operator_redraws(spark, cli, tmp_path):
    settings = home_with(tmp_path, "eras.current.release_threshold = 30")
    write_day(settings, DAY)
    assert cli(settings, "run", "--day", DAY).code == 4
    settings = home_with(tmp_path)
    result = cli(settings, "run", "--day", DAY)
    assert result.code == 4 and "spurious_rate" in result.output
    (first,) = Ledger(settings).draws(DAY)

    assert (
        cli(settings, "redraw", "--day", DAY, "--reason", "τ was mistyped", answer="y\n").code == 0
    )

    kept, second = Ledger(settings).draws(DAY)
    assert kept == first and kept.is_intact
    assert (second.record.redraw.reason, second.record.redraw.confirmed_total.rho) == (
        "τ was mistyped",
        0.03,
    )
    assert public_file(settings).read_bytes() == second.counts()
    assert (metadata_of(settings)["draw"], metadata_of(settings)["total_budget"]["rho"]) == (
        2,
        0.03,
    )


def test_an_expired_day_comes_from_the_hourly_table_only_on_request(spark, cli, settings):
    write_day(settings, DAY, small_cells(views=2400), table="pageview_hourly")
    assert cli(settings, "run", "--day", DAY).code == 3
    assert cli(settings, "run", "--day", DAY, "--from-hourly").code == 0
    metadata = metadata_of(settings)
    assert (metadata["from_hourly_table"], metadata["method"], metadata["threshold"]) == (
        True,
        "historical",
        450,
    )
    assert metadata["budget"] == {"rho": 0, "epsilon": 1}
    assert "hourly table" in public_file(settings).with_name("index.html").read_text()
    assert "changed since" not in cli(settings, "run", "--day", DAY).output


def test_a_range_goes_on_past_a_failed_day(spark, cli, settings):
    first, gap, last = (PRE_2017_DAY + timedelta(days=n) for n in range(3))
    for day in (first, last):
        write_day(settings, day, small_cells(views=9600))
    result = cli(settings, "run", "--from", first, "--to", last)
    assert result.code == 3 and "Released 2 of 3 days" in result.output
    assert result.output.splitlines()[-1].startswith(f"Failed {gap}: ")
    assert Ledger(settings).days() == [first, last]
    assert {line.count("\t") for line in public_file(settings, last).read_text().splitlines()} == {
        5
    }


def test_a_reader_can_work_out_adaptive_thresholds_from_the_metadata(spark, cli, tmp_path):
    settings = home_with(tmp_path, "eras.current.thresholds = 'adaptive'")
    next_day = DAY + timedelta(days=1)
    write_day(settings, DAY)
    write_day(settings, next_day, small_cells(views=120, pages=90))
    assert cli(settings, "run", "--from", DAY, "--to", next_day).code == 0
    assert metadata_of(settings)["adaptive_thresholds"] is None

    rule = metadata_of(settings, next_day)["adaptive_thresholds"]
    rows = tsv.decode(public_file(settings, next_day).read_bytes(), era_of(DAY))
    shares = np.array(
        [rule["shares"][p].get(c, 0) for p, c in zip(rows["project"], rows["country"], strict=True)]
    )
    likely = 3 * 120 * shares >= rule["likely_from"] * 1_000_000
    assert (rows["count"] >= np.where(likely, rule["floor"], rule["ceiling"])).all()
    assert rule["learnt_from"] == [str(DAY)] and rows["count"].min() < 90


@pytest.mark.slow
@pytest.mark.extended
def test_the_example_goes_from_a_sites_log_to_a_published_file(tmp_path):
    settings = home_with(tmp_path)
    result = run_process([sys.executable, "-m", "examples.site_to_release", tmp_path])
    assert result.code == 0, result.output
    log = pd.read_csv(tmp_path / "log.csv", keep_default_na=False)
    flagged = log[log["Include"] & (log["Page ID"] == 1) & (log["Country"] == "NA")]
    rows = tsv.decode(public_file(settings).read_bytes(), era_of(DAY)).set_index(
        ["title", "country"]
    )
    assert abs(rows["count"]["Page_1", "NA"] - len(flagged)) < 120


@pytest.mark.extended
def test_the_smallest_driver_that_spark_takes_starts(tmp_path):
    (tmp_path / "dp-pageviews.toml").write_text("spark.driver_memory = '512m'")
    result = run_process(command(load_settings(tmp_path), "doctor"))
    assert result.code == 0, result.output
