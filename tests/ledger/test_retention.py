import os
from datetime import UTC, date, datetime, timedelta

import pytest

from dp_pageviews import steps
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.retention import expire_true_counts
from dp_pageviews.policy.eras import today
from dp_pageviews.storage import files
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, public_file
from tests.support.released import stored_home


def in_days(days):
    return datetime.now(UTC) + timedelta(days=days)


@pytest.mark.parametrize(("age", "kept_for"), [(1, 89), (60, 30), (89, 7), (900, 7)])
def test_true_counts_go_with_the_days_views_or_after_the_grace(settings, age, kept_for):
    day = today() - timedelta(days=age)
    draw = with_verdict(drawn(settings, day))
    steps.publish(settings, day)
    tuning = settings.paths.private / f"tuning/{day}.html"
    for file in (tuning, draw.report / "report.json"):
        files.replace(file, b"")
    assert expire_true_counts(settings, in_days(kept_for - 1)) == 0
    assert expire_true_counts(settings, in_days(kept_for)) == 3
    assert not (draw.truth.exists() or draw.report.exists() or tuning.exists())
    public_file(settings, day).unlink()
    steps.run(settings, day)
    assert public_file(settings, day).read_bytes() == draw.counts()


@pytest.mark.parametrize("command", [["expire"], ["run", "--day", "2024-06-09"]])
def test_they_go_without_airflow_even_if_the_run_fails_or_the_files_are_a_new_copy(
    cli, settings, command
):
    draw = with_verdict(drawn(settings))
    draw.record.model_copy(update={"drawn_at": in_days(-8)}).save(draw.record_file)
    log = settings.paths.private / "logs/old-errors.log"
    files.replace(log, b"")
    os.utime(log, (0, in_days(-8).timestamp()))
    assert cli(settings, *command).code == (3 if "run" in command else 0)
    assert not draw.truth.exists() and not log.exists() and draw.is_intact


def test_a_draw_that_0_1_left_unvalidated_keeps_the_time_that_it_was_given(tmp_path):
    home = stored_home(tmp_path)
    validated, waiting = (Ledger(home).latest(day) for day in (DAY, date(2024, 6, 2)))
    expire_true_counts(home, waiting.record.drawn_at + timedelta(days=89))
    assert waiting.truth.exists() and not validated.truth.exists()
    expire_true_counts(home, waiting.record.drawn_at + timedelta(days=90))
    assert not waiting.truth.exists()
