"""Whatever is published about a day is true of all its draws, in the unit that it names."""

import json
import shutil
from datetime import timedelta

import pytest

from dp_pageviews import steps
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.errors import PipelineError, ValidationError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.monitoring.status import Status
from dp_pageviews.plan import plan_for
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, HISTORICAL_DAY, home_with, public_file
from tests.support.inputs import write_day
from tests.support.released import stored_home

WIDE = "eras.historical.protected_views = 300"


def release(folder, day, toml="", **options):
    settings = home_with(folder, toml)
    with_verdict(drawn(settings, day, **options))
    steps.publish(settings, day)
    file = public_file(settings, day)
    metadata = json.loads(file.with_suffix(".json").read_text())
    return settings, metadata, file.with_name("index.html").read_text()


@pytest.mark.parametrize(
    ("day", "first", "second", "total", "unit"),
    [
        (HISTORICAL_DAY, "", WIDE, "ε=11", "any 300 views"),
        (HISTORICAL_DAY, WIDE, "", "ε=1.1", "any 30 views"),
        (
            HISTORICAL_DAY,
            "",
            "eras.historical.protected_views = 10",
            "ε=1.333333334",
            "any 10 views",
        ),
        (DAY, "", "eras.current.client_max_pages = 20", "ρ=0.045", "to 20 pages"),
        (DAY, "", "eras.current.rho = 0.01", "ρ=0.025", "to 10 pages"),
    ],
)
def test_earlier_draws_are_restated_in_the_unit_that_is_named(
    tmp_path, day, first, second, total, unit
):
    release(tmp_path, day, first)
    assert str(steps.propose_redraw(home_with(tmp_path, second), day).total) == total
    settings, metadata, index = release(tmp_path, day, second, number=2)
    (guarantee,) = metadata["guarantees"]
    assert (
        max(metadata["total_budget"].values()) == float(total[2:]) and unit in metadata["protects"]
    )
    assert (guarantee["draws"], guarantee["budget"]) == ([1, 2], metadata["total_budget"])
    assert index.count(f"{total} for ") == 2 and str(Status(settings).of(day).budget) == total


def test_the_tight_epsilon_stands_beside_rho(tmp_path):
    _, metadata, index = release(tmp_path, DAY)
    assert [(g["epsilon"], g["delta"]) for g in metadata["guarantees"]] == [(0.8, 1e-7)]
    assert "(ε=0.8, δ=1e-07)" in index


def test_a_devices_unit_says_that_each_domain_has_its_own_bound(tmp_path):
    _, metadata, index = release(tmp_path, DAY)
    for text in (metadata["protects"], metadata["guarantees"][0]["protects"], index):
        assert "to 10 pages; each cookie domain has its own bound" in text


def test_a_true_total_in_the_older_wording_is_restored_as_it_was_committed(tmp_path):
    home = stored_home(tmp_path)
    file = public_file(home, DAY).with_suffix(".json")
    before = file.read_bytes()
    assert json.loads(before)["protects"].endswith("to 10 pages")
    Ledger(home).latest(DAY).receipt_file.unlink()
    shutil.rmtree(home.paths.public)
    steps.publish(home, DAY)
    assert file.read_bytes() == before


def test_a_gaussian_and_a_geometric_draw_are_listed_apart(tmp_path):
    release(tmp_path, DAY)
    _, metadata, index = release(tmp_path, DAY, number=2, from_hourly=True)
    assert [(g["draws"], g["budget"], g["contribution_bound"]) for g in metadata["guarantees"]] == [
        ([1], {"rho": 0.015, "epsilon": 0}, 10),
        ([2], {"rho": 0, "epsilon": 1}, 30),
    ]
    assert "device" in metadata["protects"] and "any 30 views" in metadata["protects"]
    assert "pure" not in index and "Draw 1 of" in index and "Draw 2 of" in index


@pytest.mark.parametrize("lost", ["ledger", "ledger and JSON"])
def test_a_lost_draw_is_restated_too(tmp_path, lost):
    settings, *_ = release(tmp_path, HISTORICAL_DAY)
    shutil.rmtree(settings.paths.private)
    if "JSON" in lost:
        public_file(settings, HISTORICAL_DAY).with_suffix(".json").unlink()
    settings, metadata, _ = release(tmp_path, HISTORICAL_DAY, WIDE, number=2)
    assert metadata["total_budget"]["epsilon"] == 11
    assert str(steps.propose_redraw(settings, HISTORICAL_DAY).total) == "ε=12"


def test_a_false_total_of_0_1_keeps_its_bytes_and_is_corrected_everywhere_else(tmp_path):
    home = stored_home(tmp_path)
    file = public_file(home, HISTORICAL_DAY).with_suffix(".json")
    before = file.read_bytes()
    assert json.loads(before)["total_budget"]["epsilon"] == 2
    file.unlink()
    steps.publish(home, HISTORICAL_DAY)
    index = file.with_name("index.html").read_text()
    assert file.read_bytes() == before and "ε=2" not in index and "this corrects" in index
    assert index.count("ε=11 for any 300 views") == 2
    assert Status(home).of(HISTORICAL_DAY).budget.epsilon == 11
    shutil.rmtree(home.paths.private)
    assert steps.propose_redraw(home, HISTORICAL_DAY).total.epsilon == 12


def test_no_total_of_0_1_is_guessed_while_the_journal_is_damaged(tmp_path):
    home = stored_home(tmp_path)
    folder = public_file(home, HISTORICAL_DAY).parent
    journal = folder / f"claims/{HISTORICAL_DAY}"
    journal.mkdir(parents=True, exist_ok=True)
    (journal / "1.json").write_text("{")
    steps.reindex(home)
    resources = json.loads((folder / "datapackage.json").read_text())["resources"]
    described = {each["name"]: each["description"] for each in resources}[str(HISTORICAL_DAY)]
    assert "not known" in described and "ε" not in described


def test_a_false_total_of_0_1_that_nobody_has_seen_is_never_published(tmp_path):
    home = stored_home(tmp_path)
    first, second = Ledger(home).draws(HISTORICAL_DAY)
    second.receipt_file.unlink()
    public_file(home, HISTORICAL_DAY).write_bytes(first.counts())
    file = public_file(home, HISTORICAL_DAY).with_suffix(".json")
    for _ in ("published", "restored"):
        file.unlink()
        steps.publish(home, HISTORICAL_DAY)
        assert json.loads(file.read_text())["total_budget"]["epsilon"] == 11


def test_a_draw_that_was_paid_for_and_never_published_makes_no_room_for_a_later_one(tmp_path):
    one, other, area = tmp_path / "one", tmp_path / "other", f"paths.public = '{tmp_path}/area'"
    drawn(home_with(one, area))
    release(one, DAY, area, number=2)
    behind, *_ = release(other, DAY, area, number=3)
    release(one, DAY, area, number=steps.propose_redraw(home_with(one, area), DAY).number)
    with pytest.raises(ValidationError, match="another draw"):
        steps.publish(behind, DAY)
    assert steps.propose_redraw(behind, DAY).spent.rho >= 4 * 0.015


def test_a_redraws_total_is_published_before_its_counts(tmp_path, monkeypatch):
    settings, *_ = release(tmp_path, DAY)
    first, write = public_file(settings).read_bytes(), DatasetFolder.write
    monkeypatch.setattr(
        DatasetFolder,
        "write",
        lambda folder, name, *rest: 1 / 0 if "tsv" in name else write(folder, name, *rest),
    )
    with pytest.raises(PipelineError):
        release(tmp_path, DAY, number=2)
    assert (
        public_file(settings).read_bytes() == first
        and DatasetFolder.of(settings, DAY).metadata(DAY).draw == 2
    )


def test_a_redraw_keeps_the_k_that_the_views_were_flagged_with(tasks_here, cli, tmp_path):
    release(tmp_path, DAY)
    settings = home_with(tmp_path, "eras.current.client_max_pages = 2")
    write_day(settings, DAY)
    result = cli(settings, "redraw", "--day", DAY, "--reason", "test", "--yes")
    assert result.code == 0 and "to 10 pages" in result.output
    metadata = DatasetFolder.of(settings, DAY).metadata(DAY)
    assert (metadata.mechanism.contribution_bound, metadata.total_budget.rho) == (10, 0.03)


@pytest.mark.parametrize(
    "write_index",
    [steps.reindex, lambda home: steps.publish(home, DAY)],
    ids=["reindex", "publish"],
)
def test_a_total_that_0_2_stated_for_a_smaller_k_is_corrected(tmp_path, write_index):
    home = stored_home(tmp_path, "0.2")
    file = public_file(home).with_suffix(".json")
    before = file.read_bytes()
    assert json.loads(before)["total_budget"]["rho"] == 0.018
    write_index(home)
    index = file.with_name("index.html").read_text()
    assert file.read_bytes() == before and "ρ=0.018" not in index and "this corrects" in index
    assert index.count("ρ=0.09 for") == 2 and Status(home).of(DAY).budget.rho == 0.09
    assert steps.propose_redraw(home, DAY).total.rho == 0.105


def test_each_day_gets_the_k_of_its_time_and_the_day_of_a_change_the_larger(tmp_path):
    toml = "client_max_pages = 5\nclient_max_pages_until = { 2024-06-02 = 10, 2024-06-04 = 2 }"
    settings = home_with(tmp_path, f"[eras.current]\n{toml}")
    plans = (plan_for(settings, DAY + timedelta(days=n)) for n in range(5))
    assert [plan.mechanism.contribution_bound for plan in plans] == [10, 10, 2, 5, 5]


@pytest.mark.parametrize(
    ("offset", "until", "k"),
    [
        (-1, "", 10),
        (1, "", 10),
        (1, "2024-06-01 = 10", 2),
        (-1, "2024-05-01 = 7", 10),
        (-1, "2024-06-01 = 7", 7),
    ],
)
def test_a_first_draw_gets_the_k_of_the_drawn_days_unless_the_settings_say(
    tasks_here, cli, tmp_path, offset, until, k
):
    drawn(home_with(tmp_path))
    toml = f"[eras.current]\nclient_max_pages = 2\nclient_max_pages_until = {{ {until} }}"
    settings, day = home_with(tmp_path, toml), DAY + timedelta(days=offset)
    write_day(settings, day)
    assert ("client_max_pages_until" in cli(settings, "aggregate", "--day", day).output) == (
        k == 10
    )
    assert Ledger(settings).latest(day).record.mechanism.contribution_bound == k
