"""An imported day is a draw like any other."""

import shutil
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest

from dp_pageviews import steps
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.errors import ValidationError
from dp_pageviews.guarantee.bound import with_k_of_day
from dp_pageviews.ledger.withdrawals import record_folder
from dp_pageviews.monitoring.page import day_page
from dp_pageviews.monitoring.status import Status
from dp_pageviews.monitoring.watchdog import run_checks
from dp_pageviews.plan import plan_for
from dp_pageviews.steps import withdrawals
from tests.support.crashes import crashing_after
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, home_with, public_file
from tests.support.imports import BY_WIKIMEDIA, ESCAPED_TWICE, WEIRD_AL, file_of, import_files, row
from tests.support.s3 import as_directory_bucket, with_empty_pages

NEXT_DAY = DAY + timedelta(days=1)
LINES = [row(), row("FR", 8, ESCAPED_TWICE)]


@pytest.fixture
def file(tmp_path):
    return file_of(tmp_path, DAY, LINES)


def metadata_of(settings):
    return DatasetFolder.of(settings, DAY).metadata(DAY)


def other_home(settings):
    return home_with(
        settings.home.with_name("other"), f'[paths]\npublic = "{settings.public_root}"'
    )


def withdraw(settings, page=None, undo=False):
    if page:
        proposal = withdrawals.propose_page(settings, page, undo=undo)
    else:
        proposal = withdrawals.propose_day(settings, DAY, undo=undo)
    withdrawals.carry_out(settings, proposal, "a test", "an operator")


def copied_by_hand(settings, file):
    public_file(settings).parent.mkdir(parents=True, exist_ok=True)
    return shutil.copy(file, public_file(settings))


def test_every_home_treats_it_as_published_and_does_not_draw_it(settings, file, caplog):
    import_files(settings, file)
    for home in (settings, other_home(settings)):
        steps.run(home, DAY)
        status = Status(home).of(DAY)
        assert (status.state, status.draws, status.budget.rho) == ("published", 1, 0.015)
        assert "Imported from Wikimedia Foundation" in day_page(home, DAY, None)
        # Nor does an old imported day make all later days overdue.
        findings = run_checks(home, datetime.now(UTC).replace(hour=0)).findings
        assert findings == ()
    assert "ledger" not in caplog.text
    assert public_file(settings).read_bytes() == file.read_bytes()


@pytest.mark.parametrize("is_in_place", [False, True])
def test_a_redraw_adds_to_its_cost(settings, file, is_in_place):
    import_files(settings, copied_by_hand(settings, file) if is_in_place else file)
    proposal = steps.propose_redraw(settings, DAY)
    assert (proposal.number, proposal.total.rho) == (2, 0.03)
    with_verdict(drawn(settings, number=2))
    steps.publish(settings, DAY)
    metadata = metadata_of(settings)
    assert (metadata.total_budget.rho, metadata.imported) == (0.03, None)
    assert "another publisher's unchecked statement" in "".join(metadata.notes())
    with pytest.raises(ValidationError):
        import_files(settings, file)
    assert metadata_of(settings) == metadata


def test_a_day_gets_no_second_file(settings, file, tmp_path):
    other, second = other_home(settings), file_of(tmp_path / "second", DAY, [row(count=501)])
    with_verdict(drawn(other))
    with pytest.raises(ValidationError, match="this home has drawn"):
        import_files(other, file)
    import_files(settings, file)
    with pytest.raises(ValidationError, match="another draw"):
        import_files(settings, second)
    with pytest.raises(ValidationError, match="another draw"):
        steps.publish(other, DAY)
    assert public_file(settings).read_bytes() == file.read_bytes()


def test_our_own_files_are_not_taken_for_another_publishers(settings):
    with_verdict(drawn(settings))
    steps.publish(settings, DAY)
    assert import_files(settings, public_file(settings).parent) == ["already published"]
    shutil.rmtree(settings.paths.private)
    public_file(settings).with_suffix(".json").unlink()
    with pytest.raises(ValidationError, match="another draw"):
        import_files(settings, public_file(settings))


def test_a_lost_file_is_noticed_and_restored(settings, file):
    import_files(settings, file)
    before = metadata_of(settings)
    public_file(settings).unlink()
    assert "`publish` restores it" in Status(settings).of(DAY).detail
    kinds = [alert.kind for alert in run_checks(settings, datetime.now(UTC)).findings]
    assert "Checksum mismatch" in kinds
    steps.publish(settings, DAY)
    assert public_file(settings).read_bytes() == file.read_bytes()

    shutil.rmtree(settings.paths.private)
    public_file(settings).unlink()
    import_files(settings, file)
    assert metadata_of(settings) == before


def test_a_withdrawn_day_stays_down_until_that_is_undone(settings, file):
    import_files(settings, copied_by_hand(settings, file))
    withdraw(settings)
    assert import_files(settings, file) == ["withdrawn"]
    steps.publish(settings, DAY)
    assert not public_file(settings).exists()
    assert Status(settings).of(DAY).state == "withdrawn"
    withdraw(settings, undo=True)
    assert public_file(settings).read_bytes() == file.read_bytes()
    assert Status(settings).of(DAY).state == "published"


def test_a_withdrawn_page_stays_out_of_every_import(settings, file, tmp_path):
    import_files(settings, file)
    withdraw(settings, WEIRD_AL)
    import_files(settings, file, public_file(settings), file_of(tmp_path, NEXT_DAY, LINES))
    for day in (DAY, NEXT_DAY):
        assert public_file(settings, day).read_text() == LINES[0]
    assert metadata_of(settings).rows_withdrawn_at
    # A mark on a later file would show that it had the page.
    assert not DatasetFolder.of(settings, NEXT_DAY).metadata(NEXT_DAY).rows_withdrawn_at
    assert not any(b"Yankovic" in f.read_bytes() for f in settings.public_root.rglob("*.*"))
    withdraw(settings, WEIRD_AL, undo=True)
    for day in (DAY, NEXT_DAY):
        assert public_file(settings, day).read_bytes() == file.read_bytes()


def test_a_copied_file_can_be_imported_after_it_has_lost_a_page(settings, file):
    copied_by_hand(settings, file)
    withdraw(settings, WEIRD_AL)
    assert import_files(settings, public_file(settings)) == ["imported"]
    assert steps.propose_redraw(settings, DAY).total.rho == 0.03


@pytest.mark.parametrize("is_in_place", [False, True])
@pytest.mark.parametrize("step", [7, pytest.param(1, marks=pytest.mark.extended)])
def test_after_a_crash_it_goes_on_as_the_same_draw(tmp_path, file, step, is_in_place):
    for writes in count(0, step):
        settings = home_with(tmp_path / f"after-{writes}")
        if is_in_place:
            copied_by_hand(settings, file)
        with crashing_after(writes) as crashes:
            import_files(settings, file)
        if not crashes:
            break
        import_files(settings, file)
        assert steps.propose_redraw(settings, DAY).total.rho == 0.03
        assert str(DAY) in next(settings.public_root.glob("lookup/*/manifest.json")).read_text()
        assert public_file(settings).with_suffix(".parquet").exists()
    assert writes > 20


@pytest.mark.parametrize("fault", [None, with_empty_pages, as_directory_bucket])
def test_in_a_bucket(bucket, file, cli, fault):
    bucket.proxy.fault = fault or bucket.proxy.fault
    home = bucket.home()
    assert cli(home, "import", file, *BY_WIKIMEDIA).code == 0
    assert cli(home, "import", home.public_root / "country_project_page").code == 0
    assert Status(home).of(DAY).state == "published"


def test_the_ledger_remembers_an_import_that_the_area_has_lost(settings, file, tmp_path):
    import_files(settings, file)
    shutil.rmtree(settings.public_root)
    assert steps.is_drawn(settings, DAY)
    assert steps.propose_redraw(settings, DAY).total.rho == 0.03
    with pytest.raises(ValidationError, match="another draw"):
        import_files(settings, file_of(tmp_path / "second", DAY, [row(count=501)]))
    steps.run(settings, DAY)
    assert public_file(settings).read_bytes() == file.read_bytes()


def test_an_import_neither_hides_nor_raises_the_k_of_other_days(tmp_path, file):
    before, after = DAY - timedelta(days=1), NEXT_DAY
    for folder, first_k, k in (("hidden", 20, 10), ("raised", 3, 3)):
        home = home_with(tmp_path / folder, f"[eras.current]\nclient_max_pages = {first_k}\n")
        drawn(home, before)
        import_files(home, file)
        home = home_with(home.home, f"[eras.current]\nclient_max_pages = {k}\n")
        assert with_k_of_day(home, plan_for(home, after)).mechanism.contribution_bound == first_k


def test_a_claimed_cost_can_be_raised_but_not_lowered(tmp_path, file, cli):
    home, credit = home_with(tmp_path / "home"), ("--publisher", "Example", "--licence", "ODbL")
    import_files(home, file)
    other = other_home(home)
    import_files(other, file)
    assert "not checked: ρ=0.015 for one device" in cli(home, "import", file, *credit).output
    for rho in (0.5, 0.1):
        home = home_with(home.home, f"[eras.current]\nrho = {rho}\n")
        assert cli(home, "import", file, *credit).code == 0
    steps.publish(other, DAY)  # Its copy is out of date.
    assert (metadata_of(home).credit.publisher, metadata_of(home).budget.rho) == ("Example", 0.5)
    assert steps.propose_redraw(other, DAY).spent.rho == 0.5

    shutil.rmtree(other.paths.private)
    public_file(home).with_suffix(".json").unlink()
    import_files(other, file)
    assert metadata_of(home).total_budget.rho == 0.5


def test_a_json_beside_the_file_gives_its_cost(settings, tmp_path, cli):
    source = home_with(tmp_path / "source")
    for number in (1, 2):
        with_verdict(drawn(source, number=number))
        steps.publish(source, DAY)
    assert "--publisher" in cli(settings, "import", public_file(source)).output
    credit = ("--publisher", "Example", "--licence", "ODbL")
    assert cli(settings, "import", public_file(source), *credit).code == 0
    assert metadata_of(settings).total_budget.rho == 0.03
    assert steps.propose_redraw(settings, DAY).total.rho == 0.045


def test_a_page_is_withdrawn_under_the_titles_of_a_withdrawn_import_too(settings, tmp_path):
    import_files(settings, file_of(tmp_path, DAY, [row(title="Jane Doe"), row(page_id=9)]))
    withdraw(settings)
    import_files(settings, file_of(tmp_path, NEXT_DAY, [row(title="J._Doe"), row(page_id=9)]))
    withdraw(settings, "Jane Doe")
    withdraw(settings, undo=True)
    for day in (DAY, NEXT_DAY):
        assert public_file(settings, day).read_text() == row(page_id=9)


def test_a_withdrawn_day_that_is_copied_in_by_hand_is_taken_down(settings, file):
    withdraw(settings)
    assert import_files(settings, copied_by_hand(settings, file)) == ["withdrawn"]
    assert not public_file(settings).exists()


@pytest.mark.parametrize("page", [None, WEIRD_AL])
def test_the_file_is_known_again_after_a_withdrawal_and_the_loss_of_its_copy(settings, file, page):
    import_files(settings, file)
    before = metadata_of(settings)
    withdraw(settings, page)
    shutil.rmtree(settings.paths.private / "imports")
    withdraw(settings, page, undo=True)
    import_files(settings, file)
    assert public_file(settings).read_bytes() == file.read_bytes()
    assert metadata_of(settings) == before


def test_a_withdrawal_lets_no_other_rows_replace_the_true_ones(settings, file, tmp_path):
    other = other_home(settings)
    import_files(settings, file)
    withdraw(settings, WEIRD_AL)
    changed = [LINES[0], row("FR", 8, ESCAPED_TWICE, 999)]
    with pytest.raises(ValidationError, match="another draw"):
        import_files(settings, file_of(tmp_path / "second", DAY, changed))

    shutil.copytree(record_folder(settings), record_folder(other))
    import_files(other, public_file(settings))  # Its copy lacks the page.
    withdraw(settings, WEIRD_AL, undo=True)
    steps.publish(other, DAY)
    assert public_file(settings).read_bytes() == file.read_bytes()


def test_it_is_restored_while_a_redraw_is_held_back(settings, file):
    import_files(settings, file)
    with_verdict(drawn(settings, number=2), drop_rate="failed")
    public_file(settings).unlink()
    with pytest.raises(ValidationError, match="failed validation"):
        steps.publish(settings, DAY)
    assert public_file(settings).read_bytes() == file.read_bytes()
