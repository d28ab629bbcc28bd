"""`run --dry-run`, and the batches that the backfill DAG makes of the same plan."""

import shutil
from datetime import date, timedelta

import pytest

from dp_pageviews import steps
from dp_pageviews.inputs.layout import dump_path
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.monitoring import backfill_plan
from dp_pageviews.policy.eras import days_between
from dp_pageviews.steps import withdrawals
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, home_with, public_file
from tests.support.inputs import hour_file, small_cells, write_day

DAYS = list(days_between(date(2023, 2, 1), date(2023, 2, 9)))
ALL = ("--from", DAYS[0], "--to", DAYS[-1])


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """The era changes on the 6th."""
    toml = "[[eras.current.changes]]\nfrom = 2023-02-08\nrho = 0.01\n"
    home = home_with(tmp_path_factory.mktemp("home"), toml)
    for day in DAYS[:2]:
        with_verdict(drawn(home, day))
        steps.publish(home, day)
    withdrawals.carry_out(home, withdrawals.propose_day(home, DAYS[1]), "a test", "someone")
    drawn(home, DAYS[2])
    for day in DAYS[3:8]:
        write_day(home, day, small_cells(pages=1))
    dump_path(home, DAYS[3]).unlink()
    return home


def everything_in(folder):
    return {file: file.stat().st_mtime_ns for file in folder.rglob("*")}


def test_the_plan_gives_each_range_its_state_and_parameters_and_writes_nothing(cli, home):
    before = everything_in(home.home)
    result = cli(home, "run", *ALL, "--dry-run")
    assert result.code == 0 and everything_in(home.home) == before
    expected = [
        ("2023-02-01: published.",),
        ("2023-02-02: withdrawn.",),
        ("2023-02-03: drawn.", "not drawn again"),
        ("2023-02-04: lacks input.", "lacks the public counts", "pageviews-20230204-user.bz2"),
        ("2023-02-05: ready.", "historical method, ε=1, m=30, t=150, τ=450"),
        ("2023-02-06 to 2023-02-07: ready.", "current method, ρ=0.015, k=10"),
        ("2023-02-08: ready.", "ρ=0.01, k=10"),
        ("2023-02-09: lacks input.", "the views and the public counts", "the hourly table"),
        ("Days: 1 published, 1 withdrawn, 1 drawn, 4 ready, 2 lacks input.",),
    ]
    for line, parts in zip(result.output.splitlines(), expected, strict=True):
        assert all(part in line for part in parts), line


def test_a_plan_in_a_new_home_makes_no_store(cli, settings):
    before = everything_in(settings.home)
    assert "9 lacks input" in cli(settings, "run", *ALL, "--dry-run").output
    assert everything_in(settings.home) == before


def test_the_hourly_table_is_planned_only_for_views_that_are_gone(cli, settings):
    days = [DAY, DAY + timedelta(1)]
    for day in days:
        write_day(settings, day, small_cells(pages=1), table="pageview_hourly")
    write_day(settings, days[1], small_cells(pages=1))
    gone, still_there = backfill_plan.plan_days(settings, days, from_hourly=True)
    assert (gone.state, still_there.state) == ("ready", "refused")
    assert "historical method, ε=1" in gone.parameters


def test_batches_hold_the_days_that_can_be_released_and_no_others(home):
    planned = backfill_plan.plan_days(home, DAYS)
    workable = [DAYS[2], *DAYS[4:8]]
    assert backfill_plan.batches_of(home, planned) == [workable]
    airflow = home.airflow.model_copy(update={"batch_days": 3})
    in_threes = home.model_copy(update={"airflow": airflow})
    assert backfill_plan.batches_of(in_threes, planned) == [workable[:3], workable[3:]]


def test_a_bad_day_of_a_batch_stops_no_other(tasks_here, cli, settings):
    days = list(days_between(DAY, DAY + timedelta(2)))
    for day in days:
        write_day(settings, day)
    hour_file(settings, days[1], 5).write_bytes(b"not Parquet")

    def batch(step):
        return cli(settings, "batch", "--step", step, "--days", ",".join(map(str, days)))

    assert batch("publish").code == 0 and not settings.public_root.exists()
    result = batch("aggregate")
    assert result.code != 0 and f"[2/3] {days[1]}: failed." in result.output
    assert f"[3/3] {days[2]}: done" in result.output
    assert batch("publish").code == 0 and not public_file(settings, days[0]).exists()
    assert (batch("validate").code, batch("publish").code) == (0, 0)
    assert [public_file(settings, day).exists() for day in days] == [True, False, True]
    shutil.rmtree(settings.home / "input")
    batch("aggregate")
    assert [len(Ledger(settings).draws(day)) for day in days] == [1, 0, 1]
