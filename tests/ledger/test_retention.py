import os
import re
import shutil
import zipfile
from datetime import UTC, date, datetime, timedelta

import pytest

from dp_pageviews import steps
from dp_pageviews.errors import PipelineError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.retention import expire_true_counts
from dp_pageviews.monitoring.page import overview_page
from dp_pageviews.monitoring.watchdog import run_checks
from dp_pageviews.policy.eras import today
from dp_pageviews.policy.periods import period_of
from dp_pageviews.storage import files
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, home_with, public_file
from tests.support.released import stored_home


def in_days(days):
    return datetime.now(UTC) + timedelta(days=days)


@pytest.mark.parametrize(("age", "kept_for"), [(1, 89), (60, 30), (89, 1), (90, 7), (900, 7)])
def test_true_counts_are_deleted_with_the_days_views_or_after_the_grace(settings, age, kept_for):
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
def test_they_are_deleted_without_airflow_even_if_the_run_fails_or_the_files_are_a_new_copy(
    cli, settings, command
):
    draw = with_verdict(drawn(settings))
    draw.record.model_copy(update={"drawn_at": in_days(-8)}).save(draw.record_file)
    log = settings.paths.private / "logs/2024-06-01-errors.log"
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


WEEK = period_of(date(2017, 2, 9), "week")
WEEKLY = "rollups.periods = ['week']\n"


def publish_week(settings):
    for day in WEEK.days:
        with_verdict(drawn(settings, day))
        steps.publish(settings, day)


def kept_files(settings):
    return [entry.name for entry in files.walk(settings.paths.private) if "/kept/" in entry.name]


@pytest.mark.parametrize("refused", ["2017-02-10/draw-1/kept", "kept/pages.parquet"])
def test_noisy_counts_that_a_refused_delete_left_are_deleted_in_the_next_round(
    spark, tmp_path, monkeypatch, refused
):
    settings, delete = home_with(tmp_path, WEEKLY), files.delete
    publish_week(settings)

    def refusing(location):
        if str(location).endswith(refused):
            raise PermissionError(13, "denied")
        delete(location)

    with monkeypatch.context() as patch, pytest.raises(PipelineError, match="denied"):
        patch.setattr(files, "delete", refusing)
        steps.rollup(settings, WEEK)
    assert kept_files(settings) and steps.expire(settings) and not kept_files(settings)


def test_a_commit_that_was_not_emptied_brings_nothing_back(settings):
    draw = drawn(home_with(settings.home, WEEKLY))
    with zipfile.ZipFile(draw.path / "commit", "w") as archive:
        for entry in files.walk(draw.path)[::-1]:
            if entry.name != "commit":
                archive.write(draw.path / entry.name, entry.name)
    shutil.rmtree(draw.kept)
    steps.expire(settings)
    assert not draw.kept.exists() and (draw.path / "commit").read_bytes() == b""


@pytest.mark.parametrize(
    "damaged",
    [
        "ledger/2024-06-02/draw-1/commit",
        "rollups/country_project_page_weekly/2024-W22/version-1/commit",
    ],
)
def test_a_damaged_commit_is_reported_for_its_day_and_blocks_no_other(cli, settings, damaged):
    draw = with_verdict(drawn(settings))
    draw.record.model_copy(update={"drawn_at": in_days(-8)}).save(draw.record_file)
    private = settings.paths.private
    for name in (damaged, "ledger/2024-13-45/draw-1/x", "rollups/stray/folder/x", "alerts/1.json"):
        files.replace(private / name, b"PK\x03\x04 not a whole archive")
    files.replace(public_file(settings).parent / "claims/2024-06-02/1.json", b"{")

    assert cli(settings, "publish", "--day", DAY).code == 0
    assert "commit is damaged" in overview_page(settings)
    status, expire = cli(settings, "status"), cli(settings, "expire")
    assert (status.code, expire.code) == (0, 0) and not draw.truth.exists()
    assert "commit is damaged" in expire.output and re.search("failed.*commit", status.output, re.S)
    if damaged.startswith("ledger"):
        assert "Ledger damaged" in [
            alert.kind for alert in run_checks(settings, in_days(0)).findings
        ]
        expire_true_counts(settings, in_days(8))
        assert (private / damaged).read_bytes() == b""
        assert cli(settings, "aggregate", "--day", "2024-06-02").code == 3
