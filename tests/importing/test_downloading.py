import re
import signal
import socket
import subprocess
import time
from datetime import UTC, date, datetime, timedelta
from email.utils import formatdate
from itertools import pairwise

import pytest

from dp_pageviews import __version__
from dp_pageviews.dataset import origin
from dp_pageviews.dataset.folder import DatasetFolder, counts_name
from dp_pageviews.importing import downloading, reading
from dp_pageviews.policy.eras import days_between
from tests.support.homes import command, public_file
from tests.support.imports import (
    BY_WIKIMEDIA,
    compressed,
    of_unstated_length,
    publisher_of,
    row,
    whole,
)
from tests.support.servers import free_port

DAYS = list(days_between(date(2023, 2, 3), date(2023, 2, 10)))  # They span two eras.
CONTENTS = {day: (row(count=500 + day.day) + row("FR")).encode() for day in DAYS}
FIRST_LINE = len(row())


@pytest.fixture
def download(settings, cli, monkeypatch):
    monkeypatch.setattr(downloading, "_FIRST_PAUSE", 0)

    def run(url, *options, last=DAYS[-1], credit=BY_WIKIMEDIA):
        days = ("--from", DAYS[0], "--to", last)
        return cli(settings, "import", *days, "--url", url, *credit, *options)

    return run


def public_contents(settings):
    found = {day: public_file(settings, day) for day in DAYS}
    return {day: file.read_bytes() for day, file in found.items() if file.exists()}


def test_a_range_is_fetched_politely_and_only_once(settings, download):
    existing = {day: content for day, content in CONTENTS.items() if day != DAYS[2]}
    with publisher_of(existing) as (publisher, url):
        publisher.answers[str(DAYS[0])] = [compressed]
        publisher.answers[str(DAYS[1])] = [of_unstated_length] * 2
        result = download(url, "--contact", "data@example.org")
        assert result.code == 0
        assert f"no such file exists on the server: {DAYS[2]}" in result.output
        assert "8/8" in result.output
        assert public_contents(settings) == existing
        assert publisher.most_at_once == 1
        (agent,) = {agent for _, _, agent in publisher.requests}
        assert agent.startswith(f"dp-pageviews/{__version__} (")
        assert "data@example.org" in agent

        publisher.requests.clear()
        assert download(url).code == 0
        # Only a JSON is asked for again, since its publisher may have corrected the cost.
        others = [path for _, path, _ in publisher.requests if not path.endswith(".json")]
        assert len(others) == len(publisher.asked_for(DAYS[2])) == 1


@pytest.mark.parametrize(
    "cut",
    [
        lambda content: (200, {"Content-Length": len(content)}, content[:FIRST_LINE]),
        lambda content: (200, {"Content-Length": len(content)}, b""),
        lambda content: (200, {"Transfer-Encoding": "chunked"}, b"ff\r\n" + content[:FIRST_LINE]),
        lambda content: (200, {"Content-Encoding": "gzip"}, compressed(content)[2][:-9]),
        lambda content: (200, {}, content[:-2]),
        lambda content: (500, {}, b""),
    ],
    ids=["at a line end", "at the start", "chunked", "gzip", "no length", "an error"],
)
def test_a_download_that_is_cut_short_is_never_kept(settings, download, cut):
    with publisher_of(CONTENTS) as (publisher, url):
        publisher.answers[str(DAYS[0])] = [cut] * 10
        result = download(url, last=DAYS[1])
        assert result.code in (1, 3)
        assert f"Failed {DAYS[0]}" in result.output
        assert list(settings.home.rglob(f"{DAYS[0]}*")) == []

        publisher.answers.clear()
        assert download(url, last=DAYS[1]).code == 0
        assert public_contents(settings) == {day: CONTENTS[day] for day in DAYS[:2]}
        assert len(publisher.asked_for(DAYS[1])) == 1


def test_a_response_without_a_length_is_fetched_until_two_agree(settings, download):
    with publisher_of(CONTENTS) as (publisher, url):
        publisher.answers[str(DAYS[0])] = [lambda content: (200, {}, content[:FIRST_LINE])]
        assert download(url, last=DAYS[0]).code == 0
    assert public_contents(settings) == {DAYS[0]: CONTENTS[DAYS[0]]}


@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_is_obeyed(settings, download, status):
    until = []

    def busy(content):
        until.append(int(time.time()) + 2 if status == 503 else time.time() + 1)
        header = formatdate(until[0], usegmt=True) if status == 503 else "1"
        return status, {"Retry-After": header}, b""

    with publisher_of(CONTENTS) as (publisher, url):
        publisher.answers[str(DAYS[0])] = [busy]
        assert download(url).code == 0
        assert publisher.asked_for(DAYS[0])[1] >= until[0]
    assert public_contents(settings) == CONTENTS


def test_a_time_without_a_zone_is_in_utc(monkeypatch):
    in_a_minute = time.asctime(time.gmtime(time.time() + 60))
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "Asia/Tokyo")
            time.tzset()
            assert 0 < downloading._seconds_in(in_a_minute) <= 60
    finally:
        time.tzset()


def test_wikimedia_gets_its_pauses(settings, download, monkeypatch):
    """Our own server stands in for Wikimedia's."""
    with publisher_of(CONTENTS) as (publisher, url):
        monkeypatch.setattr(origin, "WIKIMEDIA_URL", url)
        publisher.answers[str(DAYS[0])] = [
            lambda content: (200, {"Content-Encoding": "x-gzip"}, compressed(content)[2])
        ]
        publisher.answers[str(DAYS[2])] = [lambda content: (502, {}, b"")]
        result = download(url)
    times = [at for at, *_ in publisher.requests]
    assert len(times) == 3
    assert all(later - earlier >= 1 for earlier, later in pairwise(times))
    assert result.code == 1
    assert "--contact" in result.output
    again = datetime.fromisoformat(re.search("Try again at (.*) UTC", result.output)[1] + "Z")
    assert again.timestamp() >= times[-1] + 15 * 60
    assert public_contents(settings) == {day: CONTENTS[day] for day in DAYS[:2]}


def test_it_stops_if_the_server_is_away_or_asks_for_a_very_long_pause(download):
    result = download(f"http://127.0.0.1:{free_port()}")
    assert (result.code, result.output.count("Failed")) == (1, 3)
    with publisher_of(CONTENTS) as (publisher, url):
        for day in DAYS:
            publisher.answers[str(day)] = [lambda _: (429, {"Retry-After": "86400"}, b"")]
        result = download(url)
        assert f"Try again at {datetime.now(UTC) + timedelta(days=1):%Y-}" in result.output
        assert len(publisher.requests) == 1


def test_another_address_needs_a_named_publisher(settings, download):
    with publisher_of(CONTENTS) as (publisher, url):
        result = download(url, credit=())
        assert result.code == 2
        assert "--publisher wikimedia" in result.output
        assert publisher.requests == []

        assert download(url, credit=("--publisher", "Example", "--licence", "ODbL")).code == 0
        public_file(settings, DAYS[0]).unlink()
        assert download(url, credit=()).code == 0  # These days have their publisher already.
    assert public_contents(settings) == CONTENTS
    assert DatasetFolder.of(settings, DAYS[0]).metadata(DAYS[0]).credit.publisher == "Example"


def test_wikimedias_address_needs_no_name(settings, cli, monkeypatch):
    """Our own server stands in for Wikimedia's."""
    with publisher_of(CONTENTS) as (_, url):
        monkeypatch.setattr(origin, "WIKIMEDIA_URL", url)
        monkeypatch.setattr("dp_pageviews.steps.imports.WIKIMEDIA_URL", url)
        second = ("--from", DAYS[1], "--to", DAYS[1])
        assert cli(settings, "import", "--from", DAYS[0], "--to", DAYS[0]).code == 0
        assert cli(settings, "import", *second, "--url", f"{url}-of-others").code == 2
        assert cli(settings, "import", *second, "--url", f"{url}/").code == 0
        assert cli(settings, "import", f"{url}/{counts_name(DAYS[2])}").code == 0
    for day in DAYS[:3]:
        assert DatasetFolder.of(settings, day).metadata(day).credit == origin.WIKIMEDIA


def test_an_empty_reply_does_not_spoil_its_day(settings, download):
    with publisher_of(CONTENTS) as (publisher, url):
        publisher.answers[str(DAYS[0])] = [lambda content: whole(b"")]
        for expected in (b"", CONTENTS[DAYS[0]]):
            assert download(url, last=DAYS[0]).code == 0
            assert public_contents(settings) == {DAYS[0]: expected}


@pytest.mark.parametrize(
    ("answer", "words", "days_asked"),
    [
        (lambda content: (204, {}, b""), "status 204", 3),
        (lambda content: (206, {"Content-Length": FIRST_LINE}, row().encode()), "status 206", 3),
        (lambda content: whole(b"\n<!doctype html><p>Log in"), "gave a web page", 3),
        (lambda content: compressed(content * 2000), "the limit for one day", 8),
        (lambda content: (200, {"Content-Length": 10**12}, b""), "the limit for one day", 8),
    ],
    ids=["no content", "a part", "HTML", "large when unpacked", "large"],
)
def test_a_reply_that_is_not_the_file_is_never_kept(
    settings, download, monkeypatch, answer, words, days_asked
):
    monkeypatch.setattr(reading, "MOST_BYTES", 100_000)
    with publisher_of(CONTENTS) as (publisher, url):
        for day in DAYS:
            publisher.answers[str(day)] = [answer]
        result = download(url)
    assert result.code != 0 and words in result.output
    assert (public_contents(settings), len(publisher.requests)) == ({}, days_asked)


def test_ctrl_c_stops_a_slow_download(settings):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        url = f"http://127.0.0.1:{server.getsockname()[1]}"
        days = ("--from", DAYS[0], "--to", DAYS[-1])
        program = subprocess.Popen(
            list(map(str, command(settings, "import", *days, "--url", url, *BY_WIKIMEDIA))),
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        try:
            with server.accept()[0] as connection:
                connection.recv(10_000)
                connection.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 99999\r\n\r\nGermany")
                time.sleep(0.2)
                program.send_signal(signal.SIGINT)
                assert program.wait(20) == 130
        finally:
            program.kill()
    assert public_contents(settings) == {}
