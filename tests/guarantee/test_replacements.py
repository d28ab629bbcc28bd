"""Only an empty import, or a copy without item ids, can be replaced."""

import pytest

from dp_pageviews import steps
from dp_pageviews.errors import ValidationError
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
