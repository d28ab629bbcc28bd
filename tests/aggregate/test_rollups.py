"""Real draws on Spark, summed, validated and published."""

import json
import re
import shutil
import zipfile
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from itertools import product

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from frictionless import validate

from dp_pageviews import steps
from dp_pageviews.aggregate.grids import SHARDS, decoded
from dp_pageviews.aggregate.noisy_counts import read_grids
from dp_pageviews.aggregate.rollups.job import roll_up
from dp_pageviews.aggregate.rollups.plan import plan_rollup
from dp_pageviews.errors import PipelineError, UsageError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.retention import expire_true_counts
from dp_pageviews.ledger.versions import DAILY_COUNTS
from dp_pageviews.monitoring.status import Status
from dp_pageviews.monitoring.watchdog import run_checks
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.keys import CELL
from dp_pageviews.policy.periods import period_of
from dp_pageviews.storage import files
from tests.support.draws import Drawer, drawn, store, with_verdict
from tests.support.homes import home_with, public_file
from tests.support.inputs import dump_lines, hour_files, rewrite, small_cells, write_day, write_dump

WEEK = period_of(date(2024, 6, 3), "week")
ON = "rollups.periods = ['week']\n"
NAMES = ["name", "country", "project", "page_id", "title", "item_id", "count", "days"]


def cells_of(day):
    """French readers are under a day's threshold. Page 12 is popular on three days alone."""
    large = small_cells(views=240, pages=12 if day.weekday() < 3 else 11)
    small = large[large["country"] == "DE"].assign(country="FR", views=0)
    small.loc[small["page_id"] < 12, "views"] = 84
    return pd.concat([large, small[small["views"] > 0]])


@pytest.fixture(scope="module")
def six_days(spark, tmp_path_factory):
    settings = home_with(tmp_path_factory.mktemp("week"), ON)
    for day in WEEK.days:
        write_day(settings, day, cells_of(day))
    for day in WEEK.days[:6]:
        steps.aggregate(settings, day)
        with_verdict(Ledger(settings).latest(day))
        steps.publish(settings, day)
    steps.aggregate(settings, WEEK.last_day)
    with_verdict(Ledger(settings).latest(WEEK.last_day))
    return settings.home


@pytest.fixture
def home(six_days, tmp_path):
    """The seventh day is drawn, and not yet published."""
    shutil.copytree(six_days, tmp_path / "home")
    return home_with(tmp_path / "home", ON)


def noisy_counts(draw):
    grids = (decoded(grid) for n in range(SHARDS) for grid in read_grids(draw, "noisy", n))
    wide = [
        grid.pages.to_pandas().join(pd.DataFrame(grid.values, columns=grid.countries))
        for grid in grids
    ]
    long = [frame.melt(CELL[:2], var_name="country", value_name="count") for frame in wide]
    return pd.concat(long).set_index(CELL)["count"]


def rows_of(file):
    frame = pd.read_csv(file, sep="\t", header=None, na_filter=False)
    names = NAMES if "weekly" in str(file) else NAMES[:-1]
    names = [name for name in names if name != "item_id" or len(frame.columns) == len(names)]
    return frame.set_axis(names, axis=1).set_index(CELL).sort_index()


def week_file(settings, suffix="tsv", period=WEEK):
    return settings.home / f"public/{period.key}.{suffix}"


def described(settings, period=WEEK):
    return json.loads(week_file(settings, "json", period).read_text())


def expected(settings, counts, period=WEEK):
    sums = pd.concat(counts).groupby(CELL).agg(count="sum", days="size")
    (tier,) = described(settings, period)["tiers"]
    return sums[sums["count"] >= np.array(tier["thresholds"])[sums["days"] - 1]]


def assert_sums(settings, counts, period=WEEK):
    found = rows_of(week_file(settings, period=period))[["count", "days"]]
    pd.testing.assert_frame_equal(found, expected(settings, counts, period), check_dtype=False)


def state(settings):
    (found,) = Status(settings).rollups()
    return found


def test_a_week_is_the_sum_of_the_very_counts_behind_its_days(home, cli):
    waiting = cli(home, "rollup", "--period", WEEK)
    assert waiting.code and "2024-06-09 not published" in waiting.output
    assert state(home).state == "waiting" and steps.due_periods(home) == []
    steps.publish(home, WEEK.last_day)
    counts = [noisy_counts(Ledger(home).latest(day)) for day in WEEK.days]
    for day, daily in zip(WEEK.days, counts, strict=True):
        assert rows_of(public_file(home, day))["count"].to_dict() == daily[daily >= 90].to_dict()
    later = datetime.now(UTC) + timedelta(hours=7)
    assert "Roll-up missing" in [finding.kind for finding in run_checks(home, later).findings]

    assert "A roll-up is due" in cli(home, "run", "--day", WEEK.last_day).output
    assert cli(home, "rollup").code == 0
    assert_sums(home, counts)
    rows = rows_of(week_file(home))
    assert len(rows.xs("FR", level="country").query("page_id < 12")) == 22
    assert rows.loc[("wikidata", 12, "DE"), ["title", "days"]].tolist() == ["Page_12", 3]
    assert not any(Ledger(home).latest(day).kept.exists() for day in WEEK.days)
    assert re.search(r"2024-W23\s+\w+\s+published", cli(home, "status").output)
    assert not any("Roll-up" in finding.kind for finding in run_checks(home, later).findings)
    assert validate(week_file(home).with_name("datapackage.json")).valid
    assert "country_project_page_weekly" in public_file(home).with_name("index.html").read_text()
    typed = duckdb.sql(f"FROM '{week_file(home, 'parquet')}' WHERE days = 7").df()
    assert set(typed["period"]) == {"2024-W23"} and set(typed["interval_95"]) == {95}

    before = week_file(home).read_bytes()
    week_file(home).write_bytes(b"changed")
    assert "2024-W23" in [finding.days for finding in run_checks(home, later).findings]
    assert cli(home, "rollup", "--period", WEEK).code == 0
    assert week_file(home).read_bytes() == before and len(Ledger(home).versions(WEEK)) == 1


def test_gaps_are_listed_and_a_late_day_makes_a_new_version(home, cli):
    counts = [noisy_counts(Ledger(home).latest(day)) for day in WEEK.days]
    assert cli(home, "rollup", "--period", WEEK, "--allow-gaps").code == 0
    assert_sums(home, counts[:6])
    assert described(home)["missing_days"] == ["2024-06-09"] and len(described(home)["days"]) == 6
    steps.publish(home, WEEK.last_day)
    steps.rollup_all_due(home)
    assert [described(home)[key] for key in ("version", "missing_days")] == [2, []]
    assert_sums(home, counts)

    shutil.rmtree(Ledger(home).versions(WEEK)[-1].path)  # As in an old backup.
    assert "Version 2 of 2024-W23 is public" in cli(home, "rollup", "--period", WEEK).output
    assert_sums(home, counts)


def test_a_redraw_is_followed_by_a_new_rollup(home, cli):
    steps.publish(home, WEEK.last_day)
    counts = [noisy_counts(Ledger(home).latest(day)) for day in WEEK.days]
    steps.rollup(home, WEEK)
    write_day(home, WEEK.first_day, cells_of(WEEK.first_day).assign(views=2400))
    result = cli(home, "redraw", "--day", WEEK.first_day, "--reason", "repaired", "--yes")
    assert result.code == 0, result.output
    assert described(home)["days"][0]["draw"] == described(home)["version"] == 2
    rows, redrawn = rows_of(week_file(home)), rows_of(public_file(home, WEEK.first_day))
    cell = ("wikidata", 1, "FR")
    assert rows.loc[cell, "count"] == redrawn.loc[cell, "count"] + sum(c[cell] for c in counts[1:])
    assert not Ledger(home).latest(WEEK.first_day).kept.exists()
    assert "only the rows of version 1" in week_file(home).with_name("index.html").read_text()

    # The terms go with the oldest true counts, however new their copy. Then the week stands.
    shutil.rmtree(Ledger(home).latest(WEEK.last_day).truth)
    expire_true_counts(home, datetime.now(UTC))
    assert not any(
        (version.path / DAILY_COUNTS).exists() for version in Ledger(home).versions(WEEK)
    )
    before = week_file(home).read_bytes()
    result = cli(home, "redraw", "--day", WEEK.first_day, "--reason", "again", "--yes")
    assert result.code == 0 and "stays as it was made" in result.output
    assert "too late to be summed" in state(home).detail and steps.due_periods(home) == []
    week_file(home).unlink()
    assert cli(home, "rollup", "--period", WEEK, "--allow-gaps").code == 3
    assert week_file(home).read_bytes() == before


def test_a_day_redrawn_without_noisy_counts_is_noticed_and_can_be_left_out(home, cli):
    steps.publish(home, WEEK.last_day)
    steps.rollup(home, WEEK)
    off = home_with(home.home, "")
    assert cli(off, "redraw", "--day", WEEK.first_day, "--reason", "repaired", "--yes").code == 0
    home = home_with(home.home, ON)
    assert state(home).is_stuck and "2024-06-03 published since" in state(home).detail
    assert cli(home, "rollup", "--period", WEEK).code == 3
    steps.rollup(home, WEEK, allow_gaps=True)
    assert described(home)["missing_days"] == ["2024-06-03"] and not state(home).is_stuck


def test_a_publish_that_was_cut_short_is_due_until_it_is_finished(home, monkeypatch):
    steps.publish(home, WEEK.last_day)
    with monkeypatch.context() as patch, pytest.raises(PipelineError):
        patch.setattr("dp_pageviews.publishing.publisher.update_indexes", lambda *_: 1 / 0)
        steps.rollup_all_due(home)
    assert week_file(home).exists() and steps.due_periods(home) == [WEEK]
    monkeypatch.delattr("dp_pageviews.spark.session.spark_application")  # Nothing is left to sum.
    steps.rollup_all_due(home)
    assert week_file(home).with_name("index.html").exists()
    assert state(home).state.startswith("published")


def test_taking_a_file_down_as_the_runbook_says(home, cli):
    day = WEEK.last_day
    steps.publish(home, day)
    steps.rollup(home, WEEK)
    assert cli(home, "withdraw", "--day", day, "--reason", "a country at risk", "--yes").code == 0

    (home.home / "list").write_text("name,iso_code,is_protected\nUSA,US,no\nGermany,DE,yes\n")
    home = home_with(home.home, f"{ON}paths.countries = 'list'")
    assert cli(home, "run", "--day", day).code == 0 and not public_file(home, day).exists()
    result = cli(home, "redraw", "--day", day, "--reason", "a country at risk", "--yes")
    assert result.code == 0, result.output
    for file in (public_file(home, day), week_file(home)):
        assert set(rows_of(file).index.get_level_values("country")) == {"US"}


def test_a_country_that_is_protected_today_is_left_out(home):
    steps.publish(home, WEEK.last_day)
    table = "name,iso_code,is_protected\nGermany,DE,no\nUSA,US,no\nFrance,FR,yes\n"
    (home.home / "countries.tsv").write_text(table)
    strict = home_with(home.home, ON + "paths.countries = 'countries.tsv'\n")
    steps.rollup(strict, WEEK)
    assert set(rows_of(week_file(home)).index.get_level_values("country")) == {"DE", "US"}

    (home.home / "countries.tsv").write_text(table.replace("US,no", "US,yes"))
    week_file(home).unlink()  # Deleted by hand.
    steps.rollup(home_with(home.home, ON + "paths.countries = 'countries.tsv'\n"), WEEK)
    assert set(rows_of(week_file(home)).index.get_level_values("country")) == {"DE"}


def test_a_rollup_of_draws_that_another_area_has_is_refused(tasks_here, cli, tmp_path):
    week = period_of(date(2017, 2, 9), "week")
    first, second = (home_with(tmp_path / name, ON) for name in ("first", "second"))
    for settings, day in product((first, second), week.days):
        with_verdict(drawn(settings, day))
        steps.publish(settings, day)
    for is_summed_already in (False, True):
        if is_summed_already:
            steps.rollup(home_with(second.home, ON), week)
        moved = home_with(second.home, f"{ON}paths.public = '{first.paths.public}'")
        for options in ([], ["--allow-gaps"]):
            result = cli(moved, "rollup", "--period", week, *options)
            assert result.code == 4 and "2017-02-09 to 2017-02-12" in result.output
        assert not week_file(first, period=week).parent.exists()


def test_a_rollup_with_spurious_rows_is_stopped_at_the_gate(home, cli, monkeypatch):
    steps.publish(home, WEEK.last_day)
    monkeypatch.setattr("dp_pageviews.aggregate.rollups.thresholds._of_sum", lambda _: (9, 18, 36))
    result = cli(home, "rollup", "--period", WEEK)
    assert result.code and "failed validation: spurious_rate" in result.output
    assert not week_file(home).exists() and state(home).state == "failed"


def test_noisy_counts_are_deleted_with_the_true_counts_at_the_latest(home):
    steps.rollup(home, WEEK, allow_gaps=True)
    (version,), last = Ledger(home).versions(WEEK), Ledger(home).latest(WEEK.last_day)
    assert last.kept.exists() and (version.path / DAILY_COUNTS).exists()
    expire_true_counts(home, datetime.now(UTC) + timedelta(days=8))
    assert not last.kept.exists() and not (version.path / DAILY_COUNTS).exists()
    assert version.counts() == week_file(home).read_bytes()


def test_nothing_is_kept_or_summed_unless_asked_for(tasks_here, settings, cli):
    write_day(settings, WEEK.first_day)
    steps.aggregate(settings, WEEK.first_day)
    assert not Ledger(settings).latest(WEEK.first_day).kept.exists()
    assert "rollups.periods" in cli(settings, "rollup", "--period", WEEK).output
    assert "2024-W23" in cli(settings, "rollup", "--period", "June").output
    with pytest.raises(UsageError, match=r"by month need input\.retention_days of 33"):
        home_with(settings.home, "rollups.periods = ['month']\ninput.retention_days = 30")


@pytest.mark.parametrize(("is_asked_for", "countries"), [("false", {"DE"}), ("true", {"DE", "BD"})])
def test_risk_tiers_are_left_out_unless_asked_for(tasks_here, tmp_path, is_asked_for, countries):
    toml = f"{ON}rollups.risk_tiers = {is_asked_for}\neras.current.risk_tiers = true\n"
    settings, day = home_with(tmp_path, toml), WEEK.first_day
    cells = small_cells(views=2400, pages=2).replace({"country": {"US": "BD"}})
    write_day(settings, day, cells)
    steps.aggregate(settings, day)
    with_verdict(Ledger(settings).latest(day))
    steps.publish(settings, day)
    steps.rollup(settings, WEEK, allow_gaps=True)
    daily, summed = rows_of(public_file(settings, day)), rows_of(week_file(settings))
    assert {"DE", "BD"} <= set(daily.index.get_level_values("country"))
    assert set(summed.index.get_level_values("country")) & {"DE", "BD"} == countries
    assert summed["count"].to_dict().items() <= daily["count"].to_dict().items()


@pytest.mark.extended
def test_a_week_in_a_bucket(home, bucket):
    counts = [noisy_counts(Ledger(home).latest(day)) for day in WEEK.days]
    bucket.sync(home.home)
    remote = bucket.home(toml=ON)
    steps.publish(remote, WEEK.last_day)
    assert steps.due_periods(remote) == [WEEK]
    steps.rollup_all_due(remote)
    assert state(remote).state.startswith("published")
    assert not [entry for entry in files.walk(remote.paths.private) if "/kept/" in entry.name]
    week_file(home).parent.mkdir()
    for suffix in ("tsv", "json"):
        content = files.read(remote.public_root / f"{WEEK.key}.{suffix}")
        week_file(home, suffix).write_bytes(content)
    assert_sums(home, counts)


def by_title(rows):
    titles = pa.array(["", "Page_1", "Page_2"]).take(rows["page_id"])
    return rows.append_column("page_title", titles).drop_columns("page_id")


@pytest.mark.extended
def test_an_older_era_by_both_engines_with_a_day_whose_pages_are_keyed_on_titles(spark, tmp_path):
    settings, week = home_with(tmp_path, ON), period_of(date(2015, 11, 18), "week")
    cells, days = small_cells(views=12_000, pages=2), week.days[:3]
    for day, engine in zip(days, ("fast", "tumult", "fast"), strict=True):
        write_day(settings, day, cells)
        if day == days[-1]:
            for file in hour_files(settings, day):
                rewrite(file, by_title)
            write_dump(
                settings, day, [re.sub(r" \d+ desk", " null desk", n) for n in dump_lines(cells)]
            )
        steps.run(settings, day, engine)
    daily = [rows_of(public_file(settings, day)) for day in days]
    steps.rollup(settings, week, allow_gaps=True)
    total = pd.concat(daily).groupby(["project", "title", "country"])["count"].sum()
    rows = rows_of(week_file(settings, period=week)).groupby(["project", "title", "country"]).sum()
    rows, total = rows[rows["count"] > 20_000], total[total > 20_000]  # Without spurious rows.
    assert rows["count"].to_dict() == total.to_dict()
    assert rows["days"].tolist() == [3] * len(cells)
    assert described(settings, week)["keyed_on"] == "page_title"


def test_status_and_the_job_agree_when_a_late_day_is_keyed_on_titles(tasks_here, cli, tmp_path):
    settings, week = home_with(tmp_path, ON), period_of(date(2015, 7, 1), "week")
    for day in week.days:
        with_verdict(drawn(settings, day))
        steps.publish(settings, day)
    steps.rollup(settings, week)
    plan = replace(plan_for(settings, week.last_day), by_title=True)
    redraw = Drawer(plan, small_cells(views=12_000)).draw(keeps_noisy_counts=True)
    with_verdict(store(settings, plan, redraw, number=2))
    steps.publish(settings, week.last_day)
    assert not state(settings).is_due and steps.due_periods(settings) == []
    assert "stays as it was made" in cli(settings, "rollup", "--period", week).output


def test_whether_a_cell_had_views_changes_no_byte_of_a_rollup(home, tmp_path):
    other = home_with(shutil.copytree(home.home, tmp_path / "other"), ON)
    for file in other.paths.private.glob("ledger/*/*/kept/viewed-*.zip"):
        zipfile.ZipFile(file, "w").close()
    for settings in (home, other):
        roll_up(settings, plan_rollup(settings, WEEK, allow_gaps=True))
    one, two = (Ledger(settings).versions(WEEK)[0] for settings in (home, other))
    assert one.counts() == two.counts() and one.metadata() == two.metadata()
