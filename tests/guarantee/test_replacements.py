"""Only an empty import, or a copy without item ids, can be replaced."""

import gzip
import shutil
from contextlib import suppress

import pytest

from dp_pageviews import steps
from dp_pageviews.dataset.origin import Credit
from dp_pageviews.errors import PipelineError, ValidationError
from dp_pageviews.ledger.withdrawals import record_folder
from dp_pageviews.steps import withdrawals
from tests.guarantee.test_imports import metadata_of, other_home
from tests.support.crashes import crashing_after
from tests.support.homes import DAY, home_with, public_file
from tests.support.imports import file_of, import_files, row

REAL = [row(), row("FR", 8)]
ANOTHER_DRAW = [row(count=511), row("FR", 8, count=1490)]


def imported(home, lines):
    return import_files(home, file_of(home.home / "downloads", DAY, lines))


def test_an_empty_file_is_replaced_once_by_any_home(settings):
    other = other_home(settings)
    for home in (settings, other):
        imported(home, [])
    assert imported(settings, REAL) == ["imported"]
    assert metadata_of(settings).total_budget.rho == 0.015
    assert imported(settings, REAL) == ["already published"]
    for suffix in ("tsv", "json"):  # Then only the journal shows the other home what happened.
        public_file(settings).with_suffix(f".{suffix}").unlink()
    for home in (other, settings):
        with pytest.raises(ValidationError, match="another draw"):
            imported(home, ANOTHER_DRAW)
    steps.publish(settings, DAY)
    assert public_file(settings).read_text() == "".join(REAL)
    assert imported(other, REAL) == ["already published"]


def test_an_empty_draw_keeps_its_cost(settings, tmp_path):
    publisher = home_with(tmp_path / "publisher")
    imported(publisher, [])
    import_files(settings, public_file(publisher))  # With its JSON.
    imported(settings, REAL)
    assert metadata_of(settings).total_budget.rho == 0.03
    imported(settings, REAL)
    assert metadata_of(settings).total_budget.rho == 0.03


def test_a_file_that_a_withdrawal_has_emptied_is_not_replaced(settings):
    imported(settings, [row()])
    proposal = withdrawals.propose_page(settings, "Douglas_Adams", "en.wikipedia")
    withdrawals.carry_out(settings, proposal, "a test", "someone")
    for home in (settings, other_home(settings)):
        with pytest.raises(ValidationError):
            imported(home, [row("FR", 8, "Another_page")])


def test_a_copy_with_item_ids_replaces_one_without(settings):
    plain = [row(item=None), row("FR", 8, item=None)]
    imported(settings, plain)
    with pytest.raises(ValidationError, match="another draw"):
        imported(settings, ANOTHER_DRAW)
    assert imported(settings, REAL[::-1]) == ["imported"]
    assert imported(settings, plain) == ["already published"]
    assert public_file(settings).read_text() == "".join(REAL[::-1])
    assert "item_id" in metadata_of(settings).columns
    assert metadata_of(settings).total_budget.rho == 0.015


@pytest.mark.parametrize("writes", range(1, 8))
def test_a_replacement_goes_on_after_a_crash(settings, writes):
    imported(settings, [])
    with crashing_after(writes) as crashes:
        imported(settings, REAL)
    assert crashes
    imported(settings, REAL)
    assert public_file(settings).read_text() == "".join(REAL)
    assert (metadata_of(settings).rows, metadata_of(settings).total_budget.rho) == (2, 0.015)
    with pytest.raises(ValidationError):
        imported(settings, ANOTHER_DRAW)


def withdraw(home, propose, *arguments, **options):
    withdrawals.carry_out(home, propose(home, *arguments, **options), "a test", "someone")


def import_with_json(home, lines, rho=0.015):
    publisher = home_with(home.home.with_name(f"by-{len(lines)}"), f"eras.current.rho = {rho}")
    file = file_of(publisher.home / "downloads", DAY, lines)
    import_files(publisher, file, credit=Credit(publisher="Example", licence="CC0-1.0"))
    import_files(home, public_file(publisher), credit=None)


def test_a_replacement_that_crashed_gives_way_to_another_homes(settings):
    imported(settings, [])
    with crashing_after(2) as crashes:
        imported(settings, ANOTHER_DRAW)
    assert crashes
    import_with_json(other_home(settings), REAL)
    steps.publish(settings, DAY)
    assert public_file(settings).read_text() == "".join(REAL)


def test_a_file_whose_rows_were_withdrawn_in_advance_is_not_empty(settings):
    withdraw(settings, withdrawals.propose_page, "Douglas_Adams", "en.wikipedia", in_advance=True)
    imported(settings, [row()])
    other = other_home(settings)
    shutil.copytree(record_folder(settings), record_folder(other), dirs_exist_ok=True)
    with pytest.raises(ValidationError, match="another draw"):
        imported(other, [row("FR", 8, "Another_page")])


def test_every_home_adds_the_cost_of_an_empty_draw_and_can_correct_the_rest(settings):
    other = other_home(settings)
    imported(other, [])
    import_with_json(settings, [])
    imported(other, REAL)
    assert metadata_of(settings).total_budget.rho == 0.03
    import_with_json(other, REAL, rho=0.025)
    assert metadata_of(settings).total_budget.rho == 0.04


def test_withdrawals_neither_block_a_replacement_nor_mark_it(settings):
    imported(settings, [])
    withdraw(settings, withdrawals.propose_country, "JP")
    withdraw(settings, withdrawals.propose_page, "Secret", "en.wikipedia", in_advance=True)
    imported(settings, [*REAL, row("DE", 9, "Secret")])
    assert public_file(settings).read_text() == "".join(REAL)
    assert metadata_of(settings).rows_withdrawn_at is None


def test_undoing_a_withdrawal_does_not_bring_back_the_empty_file(settings):
    other = other_home(settings)
    imported(other, [])
    imported(settings, REAL)
    withdraw(other, withdrawals.propose_day, DAY)
    with suppress(PipelineError):  # This home has no copy to restore.
        withdraw(other, withdrawals.propose_day, DAY, undo=True)
    assert not public_file(settings).exists()
    assert imported(other, REAL) == ["imported"]
    assert public_file(settings).read_text() == "".join(REAL)


def test_a_page_leaves_the_lookup_even_if_its_file_was_changed_by_hand(settings):
    imported(settings, [row(), row("FR", 8, "Secret")])
    public_file(settings).write_text(row("FR", 8, "Secret") + row())
    with suppress(PipelineError):  # The file does not match its JSON.
        withdraw(other_home(settings), withdrawals.propose_page, "Secret", "en.wikipedia")
    assert "Secret" not in public_file(settings).read_text()
    for file in settings.public_root.rglob("*.gz"):
        assert b"Secret" not in gzip.decompress(file.read_bytes())
