import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from threading import Barrier

import pytest

from dp_pageviews import steps
from dp_pageviews.dataset.folder import DatasetFolder, published_tsv
from dp_pageviews.errors import ValidationError
from dp_pageviews.guarantee.journal import Journal
from dp_pageviews.monitoring.status import Status
from dp_pageviews.storage import files
from tests.support.draws import drawn, with_verdict
from tests.support.homes import DAY, HISTORICAL_DAY, PRE_2017_DAY, home_with, public_file

DAYS = [DAY + timedelta(days=n) for n in range(6)]


@pytest.fixture(params=["folder", "memory", pytest.param("s3", marks=pytest.mark.slow)])
def homes(request, tmp_path):
    """Each with a ledger of its own, and all feeding one area."""
    if request.param == "s3":
        public = f"{request.getfixturevalue('bucket').root}/pageviews"
    else:
        public = tmp_path / "area" if request.param == "folder" else f"memory://{tmp_path.name}"
    return [home_with(tmp_path / str(n), f"paths.public = '{public}'") for n in range(len(DAYS))]


@pytest.mark.slow
@pytest.mark.parametrize("homes", ["folder", "s3"], indirect=True)
@pytest.mark.parametrize("races", [4, pytest.param(20, marks=pytest.mark.extended)])
def test_of_two_homes_that_race_for_a_day_one_publishes(homes, races):
    start = Barrier(2)

    def publish(settings, day):
        draw = with_verdict(drawn(settings, day))
        start.wait()
        with suppress(ValidationError):
            steps.publish(settings, day)
            return draw

    for day in (DAY + timedelta(days=n) for n in range(races)):
        with ThreadPoolExecutor(2) as pool:
            (winner,) = filter(None, pool.map(publish, homes[:2], [day] * 2))
        assert files.read(published_tsv(homes[0], day)) == winner.counts()
        assert Journal(homes[0], day).shown == {winner.id}


def test_days_published_at_once_are_all_in_the_indexes(homes):
    settings = homes[0]
    draws = [with_verdict(drawn(home, day)) for home, day in zip(homes, DAYS, strict=True)]
    assert not Journal(settings, DAY).shown

    with ThreadPoolExecutor(len(DAYS)) as pool:
        list(pool.map(steps.publish, homes, DAYS))

    folder = DatasetFolder.of(settings, DAY)
    assert [folder.read(f"{day}.tsv") for day in DAYS] == [draw.counts() for draw in draws]
    assert folder.checksums() == [(str(draw.key), draw.sha256) for draw in draws]
    assert [Journal(settings, draw.key).shown for draw in draws] == [{draw.id} for draw in draws]
    index = folder.read("index.html").decode()
    assert re.findall(r'href="(.{10})\.tsv"', index) == [str(day) for day in reversed(DAYS)]
    assert Journal(settings, DAY).shown and Status(settings).of(DAY).state == "published"


@pytest.mark.parametrize(
    ("day", "line"),
    [
        (DAY, r'Namibia\tNA\twikidata\t1\t"Weird_Al"_Yankovic\tQ1\t\d+'),
        (HISTORICAL_DAY, r"Germany\tDE\ten.wikipedia\t2\t東京\tQ1\t\d+"),
        (PRE_2017_DAY, r"United States\tUS\twikidata\t2\t東京\t\d+"),
    ],
    ids=["current", "historical", "pre_2017"],
)
def test_the_published_format(settings, day, line):
    with_verdict(drawn(settings, day, titles=['"Weird_Al"_Yankovic', "東京"]))
    steps.publish(settings, day)
    file = public_file(settings, day)
    assert re.search(f"(?m)^{line}\n", file.read_bytes().decode())
    assert file.stat().st_mode & 0o777 == 0o644
    subprocess.run(["sha256sum", "--check", "--strict", "SHA256SUMS"], cwd=file.parent, check=True)


def test_a_reader_never_sees_part_of_a_file(settings):
    area, versions = DatasetFolder.of(settings, DAY), {b"a" * 3_000_000, b"b" * 5_000_000}

    def write():
        for content in [*versions] * 10:
            area.write("file", content)

    with ThreadPoolExecutor(1) as pool:
        writing, seen = pool.submit(write), set()
        while not writing.done():
            seen.add(area.read("file"))
        writing.result()
    assert seen - {None} <= versions and area.read("file") in versions


def test_lost_indexes_are_rebuilt_from_the_files(settings):
    for day in DAYS[:2]:
        with_verdict(drawn(settings, day))
        steps.publish(settings, day)
    folder = public_file(settings).parent
    before = {name: (folder / name).read_bytes() for name in ("SHA256SUMS", "datapackage.json")}
    for name in before:
        (folder / name).write_text("damaged")
    steps.publish(settings, DAY)
    assert {name: (folder / name).read_bytes() for name in before} == before


@pytest.mark.parametrize("step", [steps.aggregate, steps.validate, steps.publish])
def test_a_step_reads_the_ledger_and_the_journal_at_most_once(settings, monkeypatch, step):
    with_verdict(drawn(settings))
    steps.publish(settings, DAY)
    names, read = [], files.read
    monkeypatch.setattr(files, "read", lambda file: names.append(file.name) or read(file))
    step(settings, DAY)
    assert names.count("record.json") == 1
    assert names.count("1.json") == (step is steps.publish) and names.count("counts.tsv") <= 1


def test_a_rerun_does_not_undo_a_redraw_that_lands_meanwhile(settings, monkeypatch):
    with_verdict(drawn(settings))
    steps.publish(settings, DAY)
    folder, read_journal = DatasetFolder.of(settings, DAY), Journal.__init__

    def journal_and_then_a_rival(*arguments):
        read_journal(*arguments)
        folder.write(f"{DAY}.tsv", b"the other home's")
        folder.write(f"{DAY}.json", b"its total")

    monkeypatch.setattr(Journal, "__init__", journal_and_then_a_rival)
    steps.publish(settings, DAY)
    assert folder.read(f"{DAY}.tsv") == b"the other home's"
    assert folder.read(f"{DAY}.json") == b"its total"
