"""format_1/ is a synthetic day as version 0.1.0 stored it. Never regenerate it: add another."""

import shutil
from pathlib import Path

import pytest

from dp_pageviews import steps
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.monitoring.status import Status
from dp_pageviews.publishing.area import Area
from tests.support.homes import DAY, home_with, public_file

STORED = Path(__file__).with_name("format_1")


@pytest.fixture
def old_home(tmp_path):
    return home_with(shutil.copytree(STORED, tmp_path / "home"))


def test_a_stored_day_opens_and_is_restored_byte_for_byte(cli, old_home):
    status = Status(old_home).of(DAY)
    assert (status.is_public, status.budget.rho, status.rows) == (True, 0.015, 72)
    assert Area(old_home).metadata(DAY).synthetic
    assert "(0 of 72)" in cli(old_home, "report", "--day", DAY).output
    files = [public_file(old_home), public_file(old_home).with_suffix(".json")]
    before = [file.read_bytes() for file in files]
    for file in files:
        file.unlink()
    steps.run(old_home, DAY)
    assert [file.read_bytes() for file in files] == before


@pytest.mark.slow
def test_a_stored_draw_can_still_be_validated(old_home):
    draw = Ledger(old_home).latest(DAY)
    draw.verdict_file.unlink()
    steps.validate(old_home, DAY)
    assert draw.verdict.passed
