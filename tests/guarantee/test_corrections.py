"""Evidence of a higher cost reaches every statement of the day."""

import json
import shutil
from datetime import timedelta
from itertools import count

import pytest

from dp_pageviews import steps
from dp_pageviews.errors import ValidationError
from dp_pageviews.guarantee import bound
from dp_pageviews.monitoring.status import Status
from dp_pageviews.publishing import mending
from dp_pageviews.settings import load_settings
from tests.support.crashes import crashing_after
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, HISTORICAL_DAY, home_with, public_file
from tests.support.imports import file_of, filler, publisher_of
from tests.support.released import stored_home
from tests.support.site import site_home
from tests.support.totals import TOTALS_ON, publish_totals

EXAMPLE = ("--publisher", "Example", "--licence", "ODbL")
ONE_DAY = ("--from", DAY, "--to", DAY)


def spending(home, rho, more=""):
    return home_with(home.home, f"[eras.current]\nrho = {rho}\n{more}")


def entries_of(home):
    return {file.name: file.read_bytes() for file in home.public_root.glob(f"*/claims/{DAY}/*")}


def assert_states(home, rho):
    file = public_file(home)
    stated = json.loads(file.with_suffix(".json").read_text())
    assert stated["total_budget"]["rho"] == rho
    assert rho in [guarantee["budget"]["rho"] for guarantee in stated["guarantees"]]
    for name in ("index.html", "datapackage.json"):
        assert f"ρ={rho}" in file.with_name(name).read_text().replace("\\u03c1", "ρ")
    assert Status(home).of(DAY).budget.rho == rho
    assert steps.propose_redraw(home, DAY).spent.rho == rho


@pytest.fixture
def file(tmp_path):
    return file_of(tmp_path / "files", DAY, filler("US", 90))


@pytest.fixture
def costly(tmp_path):
    """The file of another dp-pageviews, with its JSON."""
    source = home_with(tmp_path / "source", "eras.current.rho = 0.5")
    with_verdict(drawn(source))
    steps.publish(source, DAY)
    return public_file(source)


def test_a_range_is_imported_again_with_corrected_settings(cli, settings, file):
    with publisher_of({DAY: file.read_bytes()}) as (server, url):
        assert cli(settings, "import", *ONE_DAY, "--url", url, *EXAMPLE).code == 0
        before = entries_of(settings)
        assert cli(spending(settings, 0.25), "import", *ONE_DAY, "--url", url, *EXAMPLE).code == 0
        assert len(server.asked_for(DAY)) == 1
    assert_states(settings, 0.25)
    assert before.items() < entries_of(settings).items()


def test_an_import_is_corrected_while_a_redraw_is_held_back(cli, settings, file):
    cli(settings, "import", file, *EXAMPLE)
    redraw = with_verdict(drawn(settings, number=2), drop_rate="failed")
    with pytest.raises(ValidationError):
        steps.publish(settings, DAY)
    assert cli(spending(settings, 0.5), "import", file, *EXAMPLE).code == 0
    with_verdict(redraw)
    steps.publish(settings, DAY)
    assert public_file(settings).read_bytes() == redraw.counts()
    assert_states(settings, 0.515)


@pytest.mark.parametrize("credit", [EXAMPLE, ()])
def test_a_file_is_imported_again_with_its_json(cli, settings, costly, tmp_path, credit):
    cli(settings, "import", shutil.copy(costly, tmp_path), *EXAMPLE)
    assert_states(settings, 0.015)
    assert cli(settings, "import", costly, *credit).code == 0
    assert_states(settings, 0.5)


@pytest.mark.parametrize("was_imported_without_it", [False, True])
def test_a_download_takes_its_json_too(cli, settings, costly, was_imported_without_it):
    with publisher_of({DAY: costly.read_bytes()}) as (server, url):
        if was_imported_without_it:
            cli(settings, "import", *ONE_DAY, "--url", url, *EXAMPLE)
        described = costly.with_suffix(".json")
        server.contents[f"/data/{described.parent.name}/{described.name}"] = described.read_bytes()
        assert cli(settings, "import", *ONE_DAY, "--url", url, *EXAMPLE).code == 0
    assert_states(settings, 0.5)


def test_a_file_was_taken_for_a_historical_one(cli, settings, tmp_path):
    file = file_of(tmp_path / "files", DAY, filler("US", 450))
    assert "ε=1 for any 30 views" in cli(settings, "import", file, *EXAMPLE).output
    corrected = spending(settings, 0.5, "release_threshold = 450")
    assert cli(corrected, "import", file, *EXAMPLE).code == 0
    assert_states(settings, 0.5)


@pytest.mark.parametrize("damage", ["another file", "newer", "cut"])
def test_a_json_that_cannot_be_used_is_not_passed_over(cli, settings, costly, damage):
    described = costly.with_suffix(".json")
    text = described.read_text()
    changed = {
        "another file": text.replace('"sha256": "', '"sha256": "0'),
        "newer": text.replace('"format_version": 4', '"format_version": 99'),
        "cut": text[:-50],
    }
    described.write_text(changed[damage])
    result = cli(settings, "import", costly, *EXAMPLE)
    assert result.code == 3
    assert "states a cost" in result.output
    assert not public_file(settings).exists()


def restate(cli, home, k, day=DAY, confirmation=("--yes",)):
    return cli(home, "restate", "--day", day, "--max-pages", k, "--reason", "Found", *confirmation)


def test_restate_raises_every_statement_for_good_and_changes_no_count(cli, settings):
    draw = with_verdict(drawn(settings))
    steps.publish(settings, DAY)
    assert restate(cli, settings, 20, confirmation=()).code == 2
    assert_states(settings, 0.015)
    for _ in range(2):
        result = restate(cli, settings, 20)
        assert result.code == 0, result.output
        assert_states(settings, 0.03)
        assert len(entries_of(settings)) == 2
    assert "to 20 pages" in public_file(settings).with_suffix(".json").read_text()
    assert b"Found" not in b"".join(entries_of(settings).values())
    assert restate(cli, settings, 10).code == 2

    shutil.rmtree(settings.public_root)
    steps.publish(settings, DAY)
    assert public_file(settings).read_bytes() == draw.counts()
    assert_states(settings, 0.03)
    shutil.rmtree(settings.paths.private / "ledger/cookie-k")
    public_file(settings).with_suffix(".json").unlink()
    steps.publish(settings, DAY)
    assert_states(settings, 0.03)


def test_a_later_run_finishes_a_restatement_that_crashed(cli, tmp_path):
    first = site_home(tmp_path / "first", TOTALS_ON)
    publish_totals(first, DAY, 100, {}, {})
    for writes in count(1):  # The first write is the ledger's note.
        home = load_settings(shutil.copytree(first.home, tmp_path / f"after-{writes}"))
        with crashing_after(writes) as crashes:
            restate(cli, home, 6)
        if not crashes:
            break
        described = [json.loads(file.read_text()) for file in home.public_root.glob("*/2024*.json")]
        is_understated = any(each["total_budget"]["rho"] < 0.03 for each in described)
        assert ("larger than their files state" in cli(home, "status").output) == is_understated
        steps.mend(home)
        assert_states(home, 0.03)
        assert "larger than their files state" not in cli(home, "status").output
    assert writes > 4


def test_a_k_that_is_noted_while_days_are_checked_is_not_passed_over(settings, monkeypatch):
    other = DAY + timedelta(1)
    for day in (DAY, other):
        with_verdict(drawn(settings, day))
        steps.publish(settings, day)
    bound.note_cookie_k(settings, other, 10)
    with monkeypatch.context() as patch:
        patch.setattr(mending, "state_true_cost", lambda *_: bound.note_cookie_k(settings, DAY, 20))
        steps.mend(settings)
    steps.mend(settings)
    assert_states(settings, 0.03)


def test_a_crashed_restatement_is_finished_though_a_cookie_had_the_same_k(tmp_path):
    home = site_home(tmp_path, TOTALS_ON)
    publish_totals(home, DAY, 100, {}, {})
    bound.note_cookie_k(home, DAY, 6)
    steps.mend(home)
    assert_states(home, 0.015)
    bound.note_restated_k(home, DAY, 6, "Found", "ana")
    steps.mend(home)
    assert_states(home, 0.03)


@pytest.mark.parametrize("days", [[DAY], [DAY, DAY + timedelta(1)]])
def test_no_index_keeps_the_old_cost_of_a_restated_day_without_its_json(cli, settings, days):
    for day in days:
        with_verdict(drawn(settings, day))
        steps.publish(settings, day)
    public_file(settings).with_suffix(".json").unlink()
    assert restate(cli, settings, 20).code == 0
    package = public_file(settings).with_name("datapackage.json")
    if len(days) == 1:
        assert not package.exists() and not package.with_name("index.html").exists()
    else:
        assert json.loads(package.read_text())["resources"][0]["description"] == "no metadata"


def test_restate_reaches_an_import_a_sites_totals_and_a_day_of_0_1(cli, settings, file, tmp_path):
    cli(settings, "import", file, *EXAMPLE)
    old = stored_home(tmp_path / "old")
    for home in (settings, old):
        assert restate(cli, home, 20).code == 0
        steps.publish(home, DAY)
        assert_states(home, 0.03)

    site = site_home(tmp_path / "site", TOTALS_ON)
    publish_totals(site, DAY, 100, {}, {})
    assert restate(cli, site, 6).code == 0
    totals = json.loads((site.public_root / f"totals/{DAY}.json").read_text())
    assert totals["total_budget"]["rho"] == 0.03


@pytest.mark.parametrize(("day", "words"), [(DAY, "not published"), (HISTORICAL_DAY, "has no k")])
def test_restate_needs_a_published_day_with_a_k(cli, settings, day, words):
    with_verdict(drawn(settings, HISTORICAL_DAY))
    steps.publish(settings, HISTORICAL_DAY)
    result = restate(cli, settings, 20, day)
    assert result.code == 2
    assert words in result.output
