"""Input past a stated limit is refused by name, in a process with little memory and time."""

import gzip
import resource
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from dp_pageviews.storage import remote
from tests.support.homes import command, home_with, run_process
from tests.support.servers import serving
from tests.support.site import covering, line, log_of, site_home

pytestmark = pytest.mark.slow
MEGABYTE = 1 << 20


def capped(home, *arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (1500 * MEGABYTE,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    return run_process(command(home, *arguments), preexec_fn=cap)


@pytest.mark.parametrize(
    ("pieces", "words"),
    [
        ([(b"<urlset>", 1), (b"<a>", 100_000)], "nested over 100 deep"),
        ([(b"/", 1), (b"a", 3 * MEGABYTE)], "over 2,048 characters"),
        ([(b"<urlset>", 1), (b"<url><loc>/a</loc></url>", 7_500_000)], "is over 100 MB"),
        ([(b"<urlset><url><loc>/a</loc></url><url><lo", 1)], "is cut short"),
    ],
    ids=["nested", "long path", "large", "cut short"],
)
def test_a_list_of_pages(tmp_path, pieces, words):
    home = site_home(tmp_path)
    home.site.pages.write_bytes(gzip.compress(b"".join(text * n for text, n in pieces), 1))
    result = capped(home, "ingest", "--kind", "access-log", log_of(home, covering([line()])))
    assert result.code == 3 and words in result.output


def test_a_small_gzip_of_many_junk_lines(tmp_path):
    home = site_home(tmp_path)
    (tmp_path / "log").write_bytes(gzip.compress(b"x\n" * MEGABYTE) * 130)
    result = capped(home, "ingest", "--kind", "access-log", tmp_path / "log")
    assert result.code == 3 and "Too many lines" in result.output


@pytest.mark.parametrize(
    ("title", "words"),
    [('"' + ("a" * 999 + "\n") * 200 + '"', "100,000 characters"), ("a" * 20_000, "2,048")],
    ids=["record", "title"],
)
def test_a_table(tmp_path, cli, settings, title, words):
    (file := tmp_path / "a.csv").write_text(
        f"Project,Page ID,Date,Count,Title\nen,1,2024-06-01,9,{title}"
    )
    result = cli(settings, "ingest", "--kind", "global", file)
    assert result.code == 3 and words in result.output and len(result.output) < 500


def test_days_that_are_far_ahead(tmp_path, cli, settings):
    assert capped(settings, "status", "--to", "9024-06-01").code == 2
    for setting in ("alerts.first_day = 9999-12-31", "input.retention_days = 9999999"):
        (home_with(tmp_path).home / "dp-pageviews.toml").write_text(setting)
        result = cli(None, "status", "--home", tmp_path)
        assert result.code == 2 and setting.split()[0] in result.output


@pytest.mark.parametrize(("pause", "words"), [(0, "download was cut short"), (3, "sent nothing")])
def test_a_download_that_stalls_or_is_cut(tmp_path, cli, monkeypatch, pause, words):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Length", "9000")
            self.end_headers()
            self.wfile.write(b"/a/\n/b")
            time.sleep(pause)

    monkeypatch.setattr(remote, "_STALLED_SECONDS", 0.5)
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    with serving(server):
        pages = f"http://127.0.0.1:{server.server_port}/pages.txt"
        home = home_with(tmp_path, f"totals.enabled = true\n[site]\nname = 'a'\npages = '{pages}'")
        result = cli(home, "ingest", "--kind", "access-log", log_of(home, covering([line()])))
    assert result.code and words in result.output
