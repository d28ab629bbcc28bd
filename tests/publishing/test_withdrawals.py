"""What is withdrawn leaves everything public, and stays down until it is undone."""

import gzip
import json
import re
import shutil
from datetime import UTC, date, datetime, timedelta
from itertools import count

import pyarrow.parquet as pq
import pytest

from dp_pageviews import steps
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.guarantee.journal import costs_so_far
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.retention import expire_true_counts
from dp_pageviews.ledger.withdrawals import Withdrawals, record_folder
from dp_pageviews.monitoring.page import day_page, overview_page
from dp_pageviews.monitoring.prometheus import prometheus_text
from dp_pageviews.monitoring.status import Status
from dp_pageviews.monitoring.watchdog import run_checks
from dp_pageviews.policy.periods import period_of
from dp_pageviews.publishing import publisher
from dp_pageviews.steps import withdrawals
from dp_pageviews.storage.stored import sha256
from tests.support.crashes import crashing_after
from tests.support.draws import drawn, with_verdict
from tests.support.homes import home_with, public_file
from tests.support.imports import file_of, import_files, row
from tests.support.lookup import publish_rows
from tests.support.released import stored_home
from tests.support.site import site_home
from tests.support.totals import TOTALS_ON, publish_totals

pytestmark = pytest.mark.slow

WEEK = period_of(date(2024, 6, 3), "week")
MONDAY, TUESDAY, WEDNESDAY = WEEK.days[:3]
ON = "rollups.periods = ['week']\n"
NAME, OLD_NAME, REASON = "Private_Person", "Person_(private)", "a secret reason"


def release(home, day, title=NAME, number=1):
    with_verdict(drawn(home, day, titles=["Other", title], number=number))
    steps.publish(home, day)


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    """The page was renamed after the first day."""
    home = home_with(tmp_path_factory.mktemp("days"))
    release(home, MONDAY, OLD_NAME)
    release(home, TUESDAY)
    return home


@pytest.fixture
def home(two_days, tmp_path):
    return home_with(shutil.copytree(two_days.home, tmp_path / "home"))


@pytest.fixture(scope="module")
def finished_week(spark, tmp_path_factory):
    home = home_with(tmp_path_factory.mktemp("week"), ON)
    for day in WEEK.days:
        release(home, day)
    steps.rollup(home, WEEK)
    return home


@pytest.fixture
def week(finished_week, tmp_path):
    shutil.copytree(finished_week.home, tmp_path / "week")
    return home_with(tmp_path / "week", ON)


def withdraw(cli, home, *arguments):
    result = cli(home, "withdraw", *arguments, "--reason", REASON, "--yes")
    assert result.code == 0, result.output
    return result.output


def text_of(file):
    if file.suffix == ".parquet":
        return str(pq.read_table(file).to_pylist())
    return (gzip.decompress if file.suffix == ".gz" else bytes)(file.read_bytes()).decode()


def files_with(home, *texts):
    found = (file for file in home.public_root.rglob("*") if file.is_file())
    return [file for file in found if any(text in text_of(file) for text in texts)]


def contents(home):
    found = home.public_root.glob("country*/20*")
    return {file.name: file.read_bytes() for file in found}


def described(home, key):
    return json.loads(public_file(home, key).with_suffix(".json").read_text())


def findings(home):
    alerts = run_checks(home, datetime.now(UTC)).findings
    return [alert.kind for alert in alerts if not alert.kind.startswith("Day")]


def assert_consistent(home):
    for sums in home.public_root.glob("*/SHA256SUMS"):
        listed = dict(line.split()[::-1] for line in sums.read_text().splitlines())
        assert listed == {f.name: sha256(f.read_bytes()) for f in sums.parent.glob("*.tsv")}
        for name, checksum in listed.items():
            file = sums.parent / name
            stated = json.loads(file.with_suffix(".json").read_text())
            assert stated["sha256"] == checksum
            rows = len(file.read_text().splitlines())
            assert stated["rows"] == pq.read_table(file.with_suffix(".parquet")).num_rows == rows


def second_home(home, folder):
    return home_with(folder, f"paths.public = '{home.paths.public}'\n")


def test_a_page_leaves_every_file_under_all_its_titles_and_stays_out(home, cli):
    before = public_file(home, MONDAY).read_text().splitlines()
    old_checksum = described(home, MONDAY)["sha256"]
    output = withdraw(cli, home, "--page", "Private Person")
    assert OLD_NAME in output and f"/country_project_page/{MONDAY}.parquet" in output

    release(home, WEDNESDAY, "A_third_title")
    for command in ("run", "publish"):
        assert cli(home, command, "--day", MONDAY).code == 0
    assert cli(home, "reindex").code == 0
    assert files_with(home, NAME, OLD_NAME, "A_third_title", REASON, old_checksum) == []
    kept = public_file(home, MONDAY).read_text().splitlines()
    assert kept == [line for line in before if OLD_NAME not in line] and len(kept) < len(before)
    stated = described(home, MONDAY)
    assert sum(stated["country_totals"].values()) == sum(int(k.split("\t")[-1]) for k in kept)
    assert stated["rows_withdrawn_at"] and stated["total_budget"]["rho"] == 0.015
    assert "rows_withdrawn_at" not in described(home, WEDNESDAY)
    assert "some rows were withdrawn" in (home.public_root / "index.html").read_text()
    assert_consistent(home)
    assert findings(home) == []
    (record,) = Withdrawals(home).records.values()
    assert record.reason == REASON and record.by


def test_nothing_changes_unless_the_operator_confirms(home, cli):
    before = contents(home)
    result = cli(home, "withdraw", "--page", NAME, "--reason", "x", answer="n\n")
    assert result.code == 2 and f"{TUESDAY}.tsv (rows: " in result.output
    for arguments in ([], ["--page", "-"], ["--day", MONDAY, "--undo"], ["--page", NAME, "--undo"]):
        assert cli(home, "withdraw", *arguments, "--reason", "x", "--yes").code == 2
    for arguments in (["--day", MONDAY], ["--page", NAME, "--project", ""]):
        assert cli(home, "withdraw", *arguments, "--in-advance", "--reason", "x", "--yes").code == 2
    assert cli(home, "withdraw", "--day", MONDAY, "--reason", " ", "--yes").code == 2
    assert contents(home) == before and not Withdrawals(home).in_force


@pytest.mark.parametrize(
    "named", [("--page", NAME, "--project", "xx.wiki"), ("--page", NAME.lower())], ids=str
)
def test_no_match_is_an_error_unless_it_is_in_advance_or_withdrawn_already(home, cli, named):
    before = contents(home)
    result = cli(home, "withdraw", *named, "--reason", REASON, "--yes")
    assert result.code == 2
    assert "--in-advance" in result.output
    assert "It is withdrawn" not in result.output
    assert not Withdrawals(home).in_force

    assert "No published file had a row of it" in withdraw(cli, home, *named, "--in-advance")
    assert "It was withdrawn before, and no published file has it now" in withdraw(
        cli, home, *named
    )
    assert contents(home) == before
    assert len(Withdrawals(home).in_force) == 1

    withdraw(cli, home, *named, "--undo")
    assert cli(home, "withdraw", *named, "--reason", REASON, "--yes").code == 2


def test_a_page_that_is_drawn_but_not_published_is_a_match(home, cli):
    with_verdict(drawn(home, WEDNESDAY, titles=["Other", NAME, "Not_public"]))
    withdraw(cli, home, "--page", "Not_public")
    steps.publish(home, WEDNESDAY)
    assert files_with(home, "Not_public") == []


COMPOSED, DECOMPOSED = "Zo\u00eb", "Zoe\u0308"


@pytest.mark.parametrize(("typed", "written"), [(COMPOSED, DECOMPOSED), (DECOMPOSED, COMPOSED)])
@pytest.mark.parametrize("in_advance", [False, True])
def test_names_are_compared_in_their_normal_form(settings, cli, typed, written, in_advance):
    named = ["--page", typed, "--project", "www.Example.org"]
    if in_advance:
        withdraw(cli, settings, *named, "--in-advance")
    lines = [
        row(title=written).replace("en.wikipedia", "example"),
        row(title=written, page_id=8),  # The controls: another project, and another title.
        row(title="Zoe", page_id=9).replace("en.wikipedia", "example"),
    ]
    import_files(settings, file_of(settings.home, MONDAY, lines))
    if not in_advance:
        withdraw(cli, settings, *named)
    assert public_file(settings, MONDAY).read_text() == "".join(lines[1:])

    withdraw(cli, settings, "--page", written, "--project", "example", "--undo")
    assert public_file(settings, MONDAY).read_text() == "".join(lines)


@pytest.mark.parametrize("project", ["example", "example.org", "WWW.Example.org"])
def test_a_site_is_found_under_any_spelling_of_its_name(tmp_path, cli, project):
    home = site_with_totals(tmp_path)
    of_another = ("--page", "/secret", "--project", "example.com", "--reason", REASON, "--yes")
    assert cli(home, "withdraw", *of_another).code == 2
    assert files_with(home, "/secret")
    withdraw(cli, home, "--page", "/secret", "--project", project)
    assert files_with(home, "/secret") == []


def test_a_stored_record_keeps_its_effect_though_its_names_are_not_normal(settings, cli):
    """Release 0.4 stored these fields, and compared them exactly."""
    withdraw(cli, settings, "--page", "A_title", "--in-advance")
    (file,) = record_folder(settings).iterdir()
    page = {
        "title": DECOMPOSED,
        "project": "Example.org",
        "ids": [["Example.org", "7"]],
        "other_titles": [["Example.org", f"{DECOMPOSED}_(old)"]],
    }
    file.write_text(json.dumps(json.loads(file.read_text()) | {"page": page}))
    rows = [(1, DECOMPOSED), (7, "Renamed"), ("", f"{DECOMPOSED}_(old)"), (2, "Other")]
    lines = [row("DE", *each).replace("en.wikipedia", "Example.org") for each in rows]
    import_files(settings, file_of(settings.home, MONDAY, lines))
    assert public_file(settings, MONDAY).read_text() == lines[-1]

    withdraw(cli, settings, "--page", COMPOSED, "--project", "example", "--undo")
    assert public_file(settings, MONDAY).read_text() == "".join(lines)


@pytest.mark.parametrize("subject", [("--page", NAME), ("--day", TUESDAY)], ids=["page", "day"])
def test_undo_brings_back_the_same_bytes(week, cli, subject):
    before = contents(week)
    withdraw(cli, week, *subject)
    assert contents(week)[f"{WEEK}.tsv"] != before[f"{WEEK}.tsv"]
    assert_consistent(week)
    assert findings(week) == []
    withdraw(cli, week, *subject, "--undo")
    after = contents(week)
    assert {name for name in before if before[name] != after[name]} <= {f"{WEEK}.json"}
    assert_consistent(week)
    assert findings(week) == [] and steps.due_periods(week) == []


def test_a_rollup_gives_no_checksum_against_which_a_guess_could_be_tested(week, cli):
    checksums = [described(week, key)["sha256"] for key in (*WEEK.days, WEEK)]
    withdraw(cli, week, "--page", NAME)
    steps.rollup(week, WEEK)
    assert files_with(week, NAME, *checksums) == []


def test_a_day_leaves_its_week_and_counts_as_settled(week, cli):
    old_checksum = described(week, TUESDAY)["sha256"]
    withdraw(cli, week, "--day", TUESDAY)
    for command in ("run", "aggregate", "validate", "publish"):
        assert cli(week, command, "--day", TUESDAY).code == 0
    assert cli(week, "rollup", "--period", WEEK).code == cli(week, "reindex").code == 0

    assert [f.name for f in week.public_root.rglob(f"{TUESDAY}.*")] == [f"{TUESDAY}.json"]
    stated = described(week, TUESDAY)
    assert (stated["country_totals"], stated["rows"]) == ({}, 0) and stated["withdrawn_at"]
    assert stated["total_budget"]["rho"] == 0.015 and files_with(week, old_checksum) == []
    assert described(week, WEEK)["missing_days"] == [str(TUESDAY)]
    assert not [f for f in files_with(week, str(TUESDAY)) if f.suffix == ".gz"]
    days = [pq.read_table(f) for f in public_file(week, MONDAY).parent.glob("*.parquet")]
    summed = pq.read_table(public_file(week, WEEK).with_suffix(".parquet"))
    in_days = sum(r["count"] for day in days for r in day.to_pylist() if r["page_id"] == 1)
    assert in_days == sum(r["count"] for r in summed.to_pylist() if r["page_id"] == 1)

    status = Status(week, datetime(2024, 6, 10, 20, tzinfo=UTC))
    assert status.of(TUESDAY).state == "withdrawn" and status.overdue() == []
    assert 'missing_releases{dataset="country_project_page"} 0' in prometheus_text(week, status)
    assert run_checks(week, status.now).findings == ()
    assert "Gaps in this table: none" in cli(week, "status").output
    assert f"{TUESDAY}: withdrawn" in day_page(week, TUESDAY, None)
    assert str(TUESDAY) not in re.search(r"data-missing='[^']*", overview_page(week))[0]


def test_a_week_whose_counts_have_expired_stays_down_even_after_a_redraw(week, cli):
    expire_true_counts(week, datetime.now(UTC) + timedelta(days=8))
    withdraw(cli, week, "--day", TUESDAY)
    assert cli(week, "rollup", "--period", WEEK, "--allow-gaps").code == 0
    assert [each.state for each in Status(week).rollups()] == ["withdrawn"]

    release(week, TUESDAY, number=2)
    assert described(week, TUESDAY)["total_budget"]["rho"] == 0.03
    assert "withdrawn_at" not in described(week, TUESDAY)
    assert cli(week, "rollup").code == cli(week, "rollup", "--period", WEEK).code == 0
    assert cli(week, "reindex").code == 0
    assert not public_file(week, WEEK).exists() and public_file(week, TUESDAY).exists()
    assert findings(week) == []

    withdraw(cli, week, "--day", TUESDAY)
    assert not public_file(week, TUESDAY).exists()


def test_a_day_can_be_withdrawn_before_it_is_drawn_and_its_week_does_not_wait(
    tasks_here, tmp_path, cli
):
    home = home_with(tmp_path, ON)
    withdraw(cli, home, "--day", MONDAY)
    assert cli(home, "run", "--day", MONDAY).code == 0 and steps.is_drawn(home, MONDAY)
    for day in WEEK.days[1:]:
        release(home, day)
    steps.rollup_all_due(home)
    assert Ledger(home).draws(MONDAY) == [] and len(described(home, WEEK)["days"]) == 6


@pytest.mark.parametrize("subject", [("--page", NAME), ("--day", TUESDAY)], ids=["page", "day"])
def test_neither_a_restored_ledger_nor_a_second_home_brings_it_back(home, cli, tmp_path, subject):
    other = second_home(home, tmp_path / "other")
    shutil.copytree(home.paths.private, other.paths.private)
    with_verdict(drawn(other, WEDNESDAY, titles=["Other", NAME]))
    withdraw(cli, home, *subject)
    withdrawn = contents(home)

    cli(other, "run", "--day", TUESDAY)
    result = cli(other, "publish", "--day", WEDNESDAY)
    assert result.code == 4 and "--restates" in result.output
    assert cli(other, "reindex").code == 0 and contents(home) == withdrawn

    (notice,) = Withdrawals(home).in_force
    withdraw(cli, other, *subject, "--restates", notice.id)
    for day in (MONDAY, TUESDAY, WEDNESDAY):
        assert cli(other, "run", "--day", day).code == 0
    assert public_file(home, WEDNESDAY).exists() and withdrawn.items() <= contents(home).items()


def test_another_homes_earlier_redraw_stays_down_too(home, cli, tmp_path):
    other = second_home(home, tmp_path / "other")
    with_verdict(drawn(other, TUESDAY, number=2))
    withdraw(cli, home, "--day", TUESDAY)
    shutil.copytree(record_folder(home), record_folder(other))
    assert cli(other, "publish", "--day", TUESDAY).code == 0
    assert not public_file(home, TUESDAY).exists()


def test_a_publisher_that_is_overtaken_by_a_withdrawal_gives_way(home, cli, tmp_path, monkeypatch):
    other = second_home(home, tmp_path / "other")
    with_verdict(drawn(other, WEDNESDAY, titles=["Other", NAME]))
    write = publisher._write

    def overtaken(*arguments):
        withdrawals.carry_out(home, withdrawals.propose_page(home, NAME), REASON, "someone")
        return write(*arguments)

    monkeypatch.setattr(publisher, "_write", overtaken)
    assert cli(other, "publish", "--day", WEDNESDAY).code == 4
    assert files_with(home, NAME) == []


@pytest.mark.parametrize("writes", range(0, 27, 3))
def test_it_can_be_run_again_after_a_crash(home, cli, writes):
    with crashing_after(writes) as crashes:
        withdrawals.carry_out(home, withdrawals.propose_page(home, NAME), REASON, "someone")
    assert crashes
    assert f"/{MONDAY}.tsv" in withdraw(cli, home, "--page", NAME)
    assert files_with(home, NAME, OLD_NAME) == [] and len(Withdrawals(home).in_force) == 1
    assert_consistent(home)


def test_a_file_that_was_edited_by_hand_is_named_and_then_repaired(home, cli):
    file = public_file(home, MONDAY)
    file.write_text("".join(line for line in file.open() if OLD_NAME not in line))
    result = cli(home, "reindex")
    assert result.code == 4 and f"country_project_page/{MONDAY}.tsv" in result.output
    withdraw(cli, home, "--page", NAME)
    assert files_with(home, NAME, OLD_NAME) == []
    assert_consistent(home)


def test_the_watchdog_finds_a_withdrawn_page_in_a_restored_download_area(home, cli, tmp_path):
    folder = DatasetFolder.of(home, MONDAY).path
    shutil.copytree(folder, tmp_path / "backup")
    withdraw(cli, home, "--page", NAME)
    shutil.copytree(tmp_path / "backup", folder, dirs_exist_ok=True)
    assert findings(home) == ["Checksum mismatch"]
    assert cli(home, "reindex").code == 0 and files_with(home, NAME) == []
    assert findings(home) == []


def test_what_0_3_published_can_be_withdrawn_and_brought_back(tasks_here, tmp_path, cli):
    home = stored_home(tmp_path, "0.3")
    steps.rollup(home, WEEK)
    before = contents(home)
    path = public_file(home, WEEK).read_text().split("\t")[4]
    withdraw(cli, home, "--page", f"https://example.org{path}index.html")
    withdraw(cli, home, "--day", WEDNESDAY)
    for day in WEEK.days:
        assert cli(home, "publish", "--day", day).code == 0
    assert files_with(home, f"\t{path}\t") == []
    withdraw(cli, home, "--page", path, "--undo")
    withdraw(cli, home, "--day", WEDNESDAY, "--undo")
    after = contents(home)
    assert [name for name in before if name.endswith("tsv") and before[name] != after[name]] == []


def test_an_undoing_brings_back_no_more_than_it_names(home, cli):
    withdraw(cli, home, "--page", NAME)
    for narrower in (["--page", NAME, "--project", "en.wikipedia"], ["--page", OLD_NAME]):
        result = cli(home, "withdraw", *narrower, "--undo", "--reason", "x", "--yes")
        assert result.code == 2 and f"as {NAME}, in every project" in result.output
    assert files_with(home, NAME, OLD_NAME) == []


def test_a_parquet_file_that_a_crash_left_behind_loses_the_page_too(home, cli):
    file = public_file(home, TUESDAY).with_suffix(".parquet")
    stale = file.read_bytes()
    publish_rows(home, TUESDAY, [("en.wikipedia", 99, "Other", "", "US", 200)], number=2)
    file.write_bytes(stale)
    withdraw(cli, home, "--page", NAME)
    assert files_with(home, NAME) == []


def test_the_lookup_loses_a_day_even_if_the_only_other_file_has_lost_its_json(home, cli):
    public_file(home, MONDAY).with_suffix(".json").unlink()
    withdraw(cli, home, "--day", TUESDAY)
    assert files_with(home, NAME) == []


def site_with_totals(folder):
    home = site_home(folder, TOTALS_ON)
    publish_totals(home, MONDAY, 100, {}, {"/": 50, "/secret": 40})
    return home


def test_a_sites_page_stays_out_under_its_other_spelling(tmp_path, cli):
    home = site_with_totals(tmp_path)
    withdraw(cli, home, "--page", "/secret")
    publish_totals(home, TUESDAY, 100, {}, {"/": 50, "/secret.html": 40})
    assert files_with(home, "/secret") == []


@pytest.mark.parametrize("writes", range(2, 9))
def test_a_day_is_not_called_withdrawn_while_its_totals_are_public(tmp_path, writes):
    home = site_with_totals(tmp_path)
    with crashing_after(writes) as crashes:
        withdrawals.carry_out(home, withdrawals.propose_day(home, MONDAY), REASON, "someone")
    assert crashes
    is_public = bool(list(home.public_root.glob("*/*.tsv")))
    assert Status(home).of(MONDAY).state == ("failed" if is_public else "withdrawn")


def test_totals_alone_are_enough_to_keep_a_day_from_a_second_draw(tmp_path):
    home = site_with_totals(tmp_path)
    for folder in (home.paths.private, public_file(home, MONDAY).parent):
        shutil.rmtree(folder)
    (cost,) = costs_so_far(home, MONDAY)
    assert steps.is_drawn(home, MONDAY) and cost.budget == 0.015 and not cost.assumed


def test_in_a_bucket(bucket, tmp_path, cli):
    paths = f"paths.private = '{bucket.root}/private'\npaths.public = '{bucket.root}/public'\n"
    home = home_with(tmp_path, paths)
    release(home, MONDAY)
    release(home, TUESDAY)
    withdraw(cli, home, "--page", NAME)
    withdraw(cli, home, "--day", MONDAY)
    folder = DatasetFolder.of(home, MONDAY)
    assert folder.keys_in(folder.listing()) == [TUESDAY]
    assert NAME.encode() not in folder.read(f"{TUESDAY}.tsv")
    assert Status(home, quickly=True).of(MONDAY).state == "withdrawn"


def area_of(home):
    """Everything but the notices, and what holds a time."""
    found = (file for file in home.public_root.rglob("*") if file.is_file())
    return {
        str(file.relative_to(home.public_root)): file.read_bytes()
        for file in found
        if file.suffix in (".tsv", ".parquet", ".gz")
    }


def test_a_country_leaves_every_file_stays_out_and_can_come_back(week, cli):
    before, cost = contents(week), costs_so_far(week, MONDAY)
    assert files_with(week, "\tNA\t", "NA\t", "'NA'")
    withdraw(cli, week, "--country", "na")
    release(week, WEEK.last_day + timedelta(days=1))
    assert files_with(week, "NA\t", "'NA'") == []
    assert files_with(week, "\tDE\t")
    for key in (MONDAY, WEEK, WEEK.last_day + timedelta(days=1)):
        stated = described(week, key)
        assert stated["countries_left_out"] == ["NA"]
        assert "NA" not in {*stated["countries"], *stated.get("country_totals", ())}
    for manifest in week.public_root.glob("lookup/*/manifest.json"):
        methods = json.loads(manifest.read_text())["methods"].values()
        assert not any("NA" in tier["countries"] for each in methods for tier in each["tiers"])
    assert "country NA was withdrawn" in public_file(week).with_name("index.html").read_text()
    assert costs_so_far(week, MONDAY) == cost
    assert findings(week) == []
    assert_consistent(week)

    withdraw(cli, week, "--country", "NA", "--undo")
    assert before.items() <= contents(week).items()
    assert findings(week) == []


def test_a_code_that_names_no_country_is_refused(home, cli):
    result = cli(home, "withdraw", "--country", "UK", "--reason", REASON, "--yes")
    assert result.code == 2
    assert not Withdrawals(home).in_force


def test_a_country_that_becomes_protected_is_reported_until_it_is_withdrawn(home, cli):
    draw = drawn(home, WEDNESDAY)
    stricter = home_with(home.home, "publishing.protected_countries = ['NA']\n")
    steps.validate(stricter, WEDNESDAY)
    steps.publish(stricter, WEDNESDAY)
    assert b"\tNA\t" in draw.counts()
    assert "\tNA\t" not in public_file(home, WEDNESDAY).read_text()
    assert "withdraw --country NA" in cli(stricter, "status").output
    assert findings(stricter) == ["Protected country is public"]
    withdraw(cli, stricter, "--country", "NA")
    assert "withdraw --country" not in cli(stricter, "status").output
    assert findings(stricter) == []


def test_an_import_keeps_a_protected_country_until_it_is_withdrawn(settings, cli, tmp_path):
    rows = row() + row("IR")
    file = file_of(tmp_path / "downloads", MONDAY, rows)
    import_files(settings, file)
    assert "Protected country is public" in findings(settings)
    withdraw(cli, settings, "--country", "IR")
    import_files(settings, file)
    assert public_file(settings, MONDAY).read_text() == row()
    assert findings(settings) == []
    withdraw(cli, settings, "--country", "IR", "--undo")
    assert public_file(settings, MONDAY).read_text() == rows


def test_files_that_we_did_not_write_are_listed(week, cli):
    assert "did not write" not in cli(week, "status").output
    shutil.copy(public_file(week, MONDAY), public_file(week).with_name("2024-6-3.tsv"))
    for output in (cli(week, "status").output, withdraw(cli, week, "--page", NAME)):
        assert "country_project_page/2024-6-3.tsv" in output


@pytest.mark.parametrize("step", [7, pytest.param(1, marks=pytest.mark.extended)])
@pytest.mark.parametrize("subject", [("--page", NAME), ("--day", MONDAY), ("--country", "NA")])
def test_a_later_run_finishes_a_withdrawal_that_crashed(home, cli, tmp_path, subject, step):
    def copy(name):
        shutil.copytree(home.home, tmp_path / name)
        return home_with(tmp_path / name)

    whole = copy("whole")
    withdraw(cli, whole, *subject)
    assert area_of(whole) != area_of(home)
    for writes in count(1, step):  # The first write is the record.
        crashed = copy(f"after-{writes}")
        with crashing_after(writes) as crashes:
            result = cli(crashed, "withdraw", *subject, "--reason", REASON, "--yes")
        if not crashes:
            break
        if result.code:
            assert "not finished" in cli(crashed, "status").output
        steps.mend(crashed)
        assert area_of(crashed) == area_of(whole), writes
        assert "not finished" not in cli(crashed, "status").output
    assert writes > 1


def test_a_country_leaves_the_totals_and_the_dashboard(tmp_path, cli):
    home = site_home(tmp_path, TOTALS_ON)
    publish_totals(home, MONDAY, 500, {"DE": 200, "US": 300}, {"/": 400})
    assert len(files_with(home, "country\tDE\t")) > 1
    withdraw(cli, home, "--country", "DE")
    assert files_with(home, "DE\t") == []
    assert files_with(home, "country\tUS\t")


def imported_home(settings, tmp_path, rows):
    import_files(settings, file_of(tmp_path / "downloads", MONDAY, rows))
    return settings


def test_rows_that_come_back_from_a_backup_are_taken_out_again(settings, cli, tmp_path):
    home = imported_home(settings, tmp_path, row() + row("FR", 8, NAME) + row("JP"))
    shutil.copytree(home.public_root, tmp_path / "backup")
    withdraw(cli, home, "--page", NAME)
    withdraw(cli, home, "--country", "JP")
    shutil.copytree(tmp_path / "backup", home.public_root, dirs_exist_ok=True)
    steps.mend(home)
    assert files_with(home, NAME, "JP\t") == []


def test_a_once_withdrawn_country_lets_no_second_file_in(settings, cli, tmp_path):
    home = imported_home(settings, tmp_path, row())
    withdraw(cli, home, "--country", "US")
    withdraw(cli, home, "--country", "US", "--undo")
    longer = file_of(tmp_path / "repaired", MONDAY, row() + row("US"))
    assert cli(home, "import", longer).code == 4
    assert public_file(home, MONDAY).read_text() == row()


def test_a_withdrawn_day_states_a_draw_that_a_restored_area_has_lost(home, cli, tmp_path):
    shutil.copytree(home.public_root, tmp_path / "backup")
    release(home, MONDAY, number=2)
    shutil.rmtree(home.public_root)
    shutil.copytree(tmp_path / "backup", home.public_root)
    withdraw(cli, home, "--day", MONDAY)
    assert described(home, MONDAY)["total_budget"]["rho"] == 0.03


def test_a_restated_withdrawal_is_carried_out(settings, cli, tmp_path):
    rows = row("FR", 8, NAME) + row("FR", 9, NAME).replace("en.wiki", "de.wiki")
    home = imported_home(settings, tmp_path, row() + rows)
    withdraw(cli, home, "--page", NAME, "--project", "en.wikipedia")
    shutil.rmtree(record_folder(home))
    withdraw(cli, home, "--page", NAME, "--restates", Withdrawals(home).unknown[0].id)
    assert files_with(home, NAME) == []


def test_a_damaged_journal_keeps_no_row_public(home, cli):
    (public_file(home).parent / f"claims/{MONDAY}/1.json").write_text("{")
    withdraw(cli, home, "--page", NAME)
    assert files_with(home, NAME, OLD_NAME) == []


def test_an_undoing_names_the_withdrawals_that_still_hold(home, cli):
    withdraw(cli, home, "--page", OLD_NAME)
    withdraw(cli, home, "--page", NAME)
    assert f"still withdrawn as {OLD_NAME}" in withdraw(cli, home, "--page", NAME, "--undo")


def test_a_json_without_its_tsv_loses_a_countrys_total(home, cli):
    public_file(home, MONDAY).unlink()
    withdraw(cli, home, "--country", "NA")
    assert "NA" not in described(home, MONDAY)["country_totals"]
    assert not public_file(home, MONDAY).exists()
