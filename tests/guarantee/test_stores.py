"""Synthetic days and real ones never share a home."""

from datetime import timedelta

import pytest

from deploy.first_days import kind_of
from dp_pageviews import steps
from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.ledger.draws import Ledger
from tests.support.homes import DAY
from tests.support.imports import file_of, filler
from tests.support.inputs import write_day

NEXT_DAY = DAY + timedelta(days=1)


def write(settings, day, is_synthetic):
    write_day(settings, day)
    if is_synthetic:
        (layout.day_folder(settings, "pageview_actor", day) / layout.SYNTHETIC).touch()


@pytest.mark.parametrize("first_is_synthetic", [True, False])
def test_a_day_of_the_other_kind_is_not_drawn(tasks_here, settings, first_is_synthetic):
    write(settings, DAY, first_is_synthetic)
    steps.aggregate(settings, DAY)
    assert kind_of(settings) == ("synthetic" if first_is_synthetic else "real")

    write(settings, NEXT_DAY, not first_is_synthetic)
    with pytest.raises(InputError, match="make compose-real"):
        steps.aggregate(settings, NEXT_DAY)
    assert Ledger(settings).days() == [DAY]

    write(settings, DAY - timedelta(days=1), first_is_synthetic)
    steps.aggregate(settings, DAY - timedelta(days=1))
    assert len(Ledger(settings).days()) == 2


def test_a_real_file_is_imported_only_once_the_synthetic_days_are_withdrawn(
    tasks_here, cli, settings
):
    write(settings, DAY, is_synthetic=True)
    steps.aggregate(settings, DAY)
    file = file_of(settings.home / "files", NEXT_DAY, filler("US", 90))
    result = cli(settings, "import", file, "--publisher", "wikimedia")
    assert result.code == 3
    assert f"{DAY} is synthetic and {NEXT_DAY} is real" in result.output

    cli(settings, "withdraw", "--day", DAY, "--reason", "Synthetic", "--yes")
    assert cli(settings, "import", file, "--publisher", "wikimedia").code == 0
