"""Real processes that are killed, that race, and that run out of disk."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from dp_pageviews import steps
from dp_pageviews.guarantee.entries import Entry
from dp_pageviews.guarantee.journal import Journal
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.storage.markers import MARKER
from dp_pageviews.storage.private import private_folder
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, command, home_with, public_file, run_process
from tests.support.inputs import write_day

pytestmark = pytest.mark.slow


def killed_after(settings, function):
    script = Path(__file__).with_name("killed.py")
    result = run_process(
        [
            sys.executable,
            script,
            f"dp_pageviews.{function}",
            "run",
            "--home",
            settings.home,
            "--day",
            str(DAY),
        ]
    )
    assert result.code == -signal.SIGKILL, result.output


def leftovers(settings):
    hidden = [file for file in settings.home.glob("public/**/.*") if file.name != MARKER]
    return [*(settings.paths.private / "scratch").iterdir(), *hidden]


@pytest.mark.extended
def test_sigkill_at_each_stage_loses_nothing_and_draws_once(settings):
    write_day(settings, DAY)
    ledger = Ledger(settings)
    private_folder(settings)  # Its marker would be the first file to reach the disk.

    # Noise is drawn and its files are written, but they are not committed.
    killed_after(settings, "storage.folders.flush_to_disk")
    assert ledger.draws(DAY) == [] and leftovers(settings)

    killed_after(settings, "aggregate.job.commit")
    (draw,) = ledger.draws(DAY)
    counts = draw.counts()

    killed_after(settings, "quality.gate.run_suites")
    assert draw.verdict is None and not public_file(settings).exists()

    killed_after(settings, "steps.days.validate")
    assert draw.verdict.passed and not public_file(settings).exists()

    killed_after(settings, "guarantee.journal.Journal.add")
    killed_after(settings, "dataset.folder.DatasetFolder.write:.tsv")
    assert public_file(settings).read_bytes() == counts and not draw.is_published

    killed_after(settings, "publishing.publisher.update_indexes")
    assert run_process(command(settings, "run", "--day", DAY)).code == 0
    assert ledger.draws(DAY) == [draw] and draw.is_published and leftovers(settings) == []
    assert public_file(settings).read_bytes() == counts
    assert draw.record.sha256 in public_file(settings).with_name("SHA256SUMS").read_text()


def test_sigkill_in_the_middle_of_writing_the_public_file(settings):
    draw = with_verdict(drawn(settings))
    # Claimed first, so that the day's file is the next one written.
    Journal(settings, DAY).add(Entry(id=draw.id, costs=(draw.cost,)))
    script = Path(__file__).with_name("killed.py")
    stop = "dp_pageviews.storage.folders.flush_to_disk"
    run_process(
        [sys.executable, script, stop, "publish", "--home", settings.home, "--day", str(DAY)]
    )
    assert leftovers(settings) and not public_file(settings).exists()
    steps.publish(settings, DAY)
    assert leftovers(settings) == [] and public_file(settings).read_bytes() == draw.counts()


@pytest.mark.extended
def test_two_concurrent_runs_publish_one_draw(settings):
    write_day(settings, DAY)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(run_process, [command(settings, "run", "--day", DAY)] * 2))
    output = "".join(result.output for result in results)
    assert [result.code for result in results] == [0, 0], output
    assert (output.count("committed draw 1"), output.count("this one is discarded")) == (1, 1)
    (draw,) = Ledger(settings).draws(DAY)
    assert public_file(settings).read_bytes() == draw.counts() and leftovers(settings) == []


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if run_process(["sh", "-c", 'mount -t tmpfs -o size=16m tmpfs "$0"', disk]).code:
        pytest.skip("needs the right to mount a tmpfs")
    yield disk
    subprocess.run(["umount", disk], check=True)


@contextmanager
def filled(disk):
    """All but two blocks, so that writing starts well and then fails."""
    with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
        while filler.write(bytes(4096)):
            pass
    with (disk / "filler").open("ab") as filler:
        filler.truncate(filler.tell() - 8192)
    yield
    (disk / "filler").unlink()


def test_a_full_disk_at_each_step_is_a_passing_fault(spark, cli, tmp_path, small_disk):
    paths = f"paths = {{ private = '{small_disk}/private', public = '{small_disk}/public' }}"
    settings = home_with(tmp_path / "home", paths)
    write_day(settings, DAY)
    for step, draws_before in (("aggregate", 0), ("validate", 1), ("publish", 1)):
        with filled(small_disk):
            result = cli(settings, step, "--day", DAY)
        names_the_cause = "No space left" in result.output or "is full" in result.output
        assert result.code == 1 and names_the_cause, result.output
        draws = Ledger(settings).draws(DAY)
        assert len(draws) == draws_before
        assert (
            not public_file(settings).exists()
            or public_file(settings).read_bytes() == draws[0].counts()
        )
        assert cli(settings, step, "--day", DAY).code == 0
    (draw,) = Ledger(settings).draws(DAY)
    assert public_file(settings).read_bytes() == draw.counts()


@pytest.mark.extended
def test_what_a_killed_job_leaves_in_sparks_own_scratch_folder_is_unreadable(settings, tmp_path):
    write_day(settings, DAY)
    (scratch := tmp_path / "scratch").mkdir()
    (tmp_path / "spark-env.sh").write_text(f"export SPARK_LOCAL_DIRS={scratch}\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_CONF_DIR", str(tmp_path))
        killed_after(settings, "aggregate.job.collect_truth")
    left = [file.read_bytes() for file in scratch.rglob("*") if file.is_file()]
    assert sum(map(len, left)) > 1000
    assert not any(text in content for content in left for text in (b"wikidata", b"LZ4Block"))
