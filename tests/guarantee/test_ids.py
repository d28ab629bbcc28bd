"""Draws with equal files are still different draws."""

import json
import re
import shutil
from dataclasses import replace
from datetime import date

import pytest

from dp_pageviews import steps
from dp_pageviews.errors import ValidationError
from dp_pageviews.guarantee.journal import Journal
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.plan import plan_for
from dp_pageviews.policy.periods import period_of
from dp_pageviews.settings import load_settings
from tests.support.crashes import crashing_after
from tests.support.draws import Drawer, drawn, store, with_verdict
from tests.support.homes import DAY, home_with, public_file
from tests.support.inputs import small_cells
from tests.support.released import stored_home

WEEKLY = "rollups.periods = ['week']\n"


def empty_draw(settings, number=1):
    plan = replace(plan_for(settings, DAY), site="example.org")  # A site's file may be empty.
    aggregate = Drawer(plan, small_cells(views=1, pages=1)).draw(keeps_noisy_counts=True)
    return with_verdict(store(settings, plan, aggregate, aggregate.released[:0], number))


def total_in(settings, day=DAY):
    stated = json.loads(public_file(settings, day).with_suffix(".json").read_text())
    return stated["total_budget"]["rho"]


def test_a_second_home_cannot_publish_its_own_empty_draw(cli, tmp_path):
    first, second = (home_with(tmp_path / n, f"paths.public = '{tmp_path}/area'") for n in "ab")
    assert empty_draw(first).sha256 == empty_draw(second).sha256
    assert [cli(home, "publish", "--day", DAY).code for home in (first, second)] == [0, 4]
    assert steps.propose_redraw(second, DAY).total.rho == 0.045


def test_a_redraw_of_an_empty_day_makes_its_week_again(tasks_here, tmp_path):
    home, week = home_with(tmp_path, WEEKLY), period_of(DAY, "week")
    empty_draw(home)
    steps.publish(home, DAY)
    steps.rollup(home, week, allow_gaps=True)
    second = empty_draw(home, number=2)
    steps.publish(home, DAY)
    steps.rollup_all_due(home)
    stated = json.loads((home.public_root / f"{week.key}.json").read_text())
    assert (stated["version"], stated["days"][0]["draw_id"]) == (2, second.id)


@pytest.mark.parametrize("lost", [[], ["claims"], [f"{DAY}.json"]])
def test_an_old_backup_never_lowers_the_total_of_an_empty_day(cli, settings, lost):
    for number in (1, 2):
        last = empty_draw(settings, number)
        steps.publish(settings, DAY)
    shutil.rmtree(last.path)
    for name in lost:
        path = public_file(settings).with_name(name)
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert cli(settings, "publish", "--day", DAY).code == 4
    assert steps.propose_redraw(settings, DAY).total.rho == 0.045


def test_a_draw_is_counted_once_although_two_ledgers_list_it(tmp_path):
    first, second = (home_with(tmp_path / n, f"paths.public = '{tmp_path}/area'") for n in "ab")
    for number, home in enumerate([first, second, first, second], start=1):
        assert number == 1 or steps.propose_redraw(home, DAY).number == number
        empty_draw(home, number)
        steps.publish(home, DAY)
    assert total_in(first) == 0.06


def test_a_day_whose_claims_and_json_are_lost_is_restored_as_the_same_draw(settings):
    empty_draw(settings)
    steps.publish(settings, DAY)
    shutil.rmtree(public_file(settings).with_name("claims"))
    public_file(settings).with_suffix(".json").unlink()
    for _ in range(2):
        steps.publish(settings, DAY)
    assert steps.propose_redraw(settings, DAY).total.rho == 0.03


@pytest.mark.parametrize("writes", range(2, 14))
def test_a_redraw_shows_nothing_while_any_page_gives_the_old_total(settings, writes):
    with_verdict(drawn(settings))
    steps.publish(settings, DAY)
    second = with_verdict(drawn(settings, number=2))
    with crashing_after(writes) as crashes:
        steps.publish(settings, DAY)
    assert crashes
    file = public_file(settings)
    if second.sha256 in file.with_suffix(".json").read_text():
        assert "in all ρ=0.03" in file.with_name("index.html").read_text()
    steps.publish(settings, DAY)
    assert file.with_suffix(".json").read_bytes() == second.metadata_bytes()


def test_a_week_that_0_3_did_not_make_again_is_due(tasks_here, tmp_path):
    home = stored_home(tmp_path, "0.3")
    steps.rollup_all_due(home)
    stated = json.loads(next(home.public_root.glob("*weekly/2024-W23.json")).read_text())
    assert stated["version"] == 2
    assert [day["draw"] for day in stated["days"]] == [1, 2, 1, 1, 1, 1, 1]
    assert steps.due_periods(home) == []


def test_an_old_backup_of_0_3_never_lowers_a_total(tmp_path):
    home, day = stored_home(tmp_path, "0.3"), date(2024, 6, 4)
    shutil.rmtree(Ledger(home).latest(day).path)
    with pytest.raises(ValidationError, match="another draw"):
        steps.publish(home, day)
    assert total_in(home, day) == 0.03
    assert steps.propose_redraw(home, day).spent.rho >= 0.03


def test_an_empty_draw_of_0_3_that_this_home_never_published_is_not_taken_for_the_claimed_one(
    tmp_path,
):
    home, day = stored_home(tmp_path, "0.3"), date(2024, 6, 6)
    Ledger(home).latest(day).receipt_file.unlink()
    with pytest.raises(ValidationError, match="another draw"):
        steps.publish(home, day)


def copy_with_other_draws(home, folder):
    """A second home of 0.3 that has published the same small files in the same area."""
    shutil.copytree(home.paths.private, folder / "private")
    for file in folder.glob("private/ledger/*/*/record.json"):
        file.write_text(re.sub(r'("drawn_at": ")\d{4}', r"\g<1>2025", file.read_text()))
    settings = (home.home / "dp-pageviews.toml").read_text()
    (folder / "dp-pageviews.toml").write_text(f"paths.public = '{home.public_root}'\n{settings}")
    return load_settings(folder)


def test_of_two_homes_of_0_3_with_equal_files_only_one_may_sum_its_draws(tasks_here, tmp_path):
    first = stored_home(tmp_path / "first", "0.3")
    second = copy_with_other_draws(first, tmp_path / "second")
    steps.rollup(first, "2024-06", allow_gaps=True)
    with pytest.raises(ValidationError, match="not the ones published"):
        steps.rollup(second, "2024-W23")


def test_an_equal_redraw_of_0_3_gets_its_claim_when_it_is_published_again(tmp_path):
    home, day = stored_home(tmp_path, "0.3"), date(2024, 6, 4)
    steps.publish(home, day)
    shutil.rmtree(Ledger(home).latest(day).path)
    public_file(home, day).with_suffix(".json").unlink()
    with pytest.raises(ValidationError, match="another draw"):
        steps.publish(home, day)
    assert steps.propose_redraw(home, day).spent.rho == 0.03


def test_a_publisher_that_is_overtaken_by_a_redraw_leaves_the_true_total(tmp_path, monkeypatch):
    slow, quick = (home_with(tmp_path / n, f"paths.public = '{tmp_path}/area'") for n in "ab")
    empty_draw(slow)
    add = Journal.add

    def add_and_stall(*arguments):
        add(*arguments)
        monkeypatch.undo()
        empty_draw(quick, number=2)
        steps.publish(quick, DAY)

    monkeypatch.setattr(Journal, "add", add_and_stall)
    with pytest.raises(ValidationError, match="another draw"):
        steps.publish(slow, DAY)
    assert total_in(slow) == 0.03
    assert "in all ρ=0.03" in public_file(slow).with_name("index.html").read_text()


def test_a_json_that_is_newer_than_the_claims_still_counts(tmp_path):
    first, second = (home_with(tmp_path / n, f"paths.public = '{tmp_path}/area'") for n in "ab")
    empty_draw(first)
    steps.publish(first, DAY)
    empty_draw(first, number=2)
    steps.publish(first, DAY)
    (public_file(first).parent / f"claims/{DAY}/2.json").unlink()
    assert steps.propose_redraw(second, DAY).spent.rho == 0.03


def test_a_redraw_is_published_although_the_only_file_is_gone_and_a_verdict_is_damaged(settings):
    first = with_verdict(drawn(settings))
    steps.publish(settings, DAY)
    public_file(settings).unlink()
    first.verdict_file.write_text("{")
    second = with_verdict(drawn(settings, number=2))
    steps.publish(settings, DAY)
    assert public_file(settings).read_bytes() == second.counts()
