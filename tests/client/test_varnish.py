"""filter.vcl in a real Varnish, against `annotate`."""

import hmac
import random
import re
import shutil
import subprocess
import tempfile
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from itertools import count
from pathlib import Path

import pytest

from dp_pageviews.client import CookiePolicy, annotate
from tests.support.cookies import mutated_headers
from tests.support.servers import free_port, is_listening, serving, wait_until
from tools.local_airflow import background

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("varnishd"), reason="needs Varnish"),
]
PROJECTS = ["en.wikipedia", "www.Example.org", "example.org", "wikidata"]


class Backend(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.headers)
        _, project, page = self.path.split("/")
        self.send_response(200)
        self.send_header("Cache-Control", "public, max-age=60, s-maxage=600")
        if page.isdigit():
            self.send_header("DP-Project", project)
            self.send_header("DP-Page-ID", page)
        if "Cookie" in self.headers:
            self.send_header("Set-Cookie", "theme=light")
        for n in range(int(self.headers.get("Padding", 0))):
            self.send_header(f"Padding-{n}", "1")
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *arguments):
        pass


class Site:
    def __init__(self, port, folder, secret, requests):
        self.connection = HTTPConnection("127.0.0.1", port)
        self.folder, self.secret, self.requests = folder, secret, requests

    def get(self, path, cookie=None, host="en.wikipedia.org", **headers):
        cookies = {} if cookie is None else {"Cookie": cookie}
        self.connection.request("GET", path, headers={"Host": host, **cookies, **headers})
        reply = self.connection.getresponse()
        assert (reply.status, reply.read()) == (200, b"")
        return reply.headers

    def answer(self, path, headers):
        """The status and our cookie. The status is None if Varnish closes the connection."""
        connection = HTTPConnection("127.0.0.1", self.connection.port)
        with closing(connection), suppress(ConnectionError):
            connection.putrequest("GET", path, skip_accept_encoding=True)
            for header in headers:
                connection.putheader(*header)
            connection.endheaders()
            reply = connection.getresponse()
            return reply.status, our_cookie(reply.headers)
        return None, None

    def logged(self):
        reader = ["varnishncsa", "-n", self.folder / "state", "-d", "-F", "%{VCL_Log:dp_view}x"]
        return [line.split(",") for line in subprocess.check_output(reader, text=True).split()]


def our_cookie(headers):
    ours = [c for c in headers.get_all("Set-Cookie", ()) if c.startswith("dp_pageviews=")]
    return ours[0].split(";")[0].partition("=")[2] if ours else None


@contextmanager
def varnish(settings="", *, before="", is_filtered=True):
    wait_until(lambda: f"{datetime.now(UTC):%R}" < "23:58", "midnight to pass")
    today = str(datetime.now(UTC).date()).encode()
    # Today's key has a zero byte, at which a VCL string would end.
    secret = next(s for n in count() if 0 in hmac.digest(s := b"\0%d" % n, today, "sha256")[:9])
    backend = ThreadingHTTPServer(("127.0.0.1", 0), Backend)
    backend.requests = []
    with tempfile.TemporaryDirectory() as name, serving(backend) as backend_port:
        folder, port = Path(name), free_port()
        filtering = f"""
            include "{files("dp_pageviews.client") / "filter.vcl"}";
            sub dp_pageviews_settings {{
                set req.http.DP-Secret = "{secret.hex()}";
                set req.http.DP-Domains = "wikipedia.org wiktionary.org";
                {settings}
            }}"""
        (folder / "site.vcl").write_text(f"""vcl 4.1;
            backend site {{ .host = "127.0.0.1"; .port = "{backend_port}"; }}
            {before} {filtering if is_filtered else ""}""")
        command = f"varnishd -F -j none -T none -a 127.0.0.1:{port} -p vcc_allow_inline_c=on"
        paths = ["-n", f"{folder}/state", "-f", f"{folder}/site.vcl"]
        with background([*command.split(), *paths], folder / "log") as server:
            wait_until(lambda: is_listening(port) or server.poll() is not None, "Varnish", 60)
            assert server.poll() is None, (folder / "log").read_text()
            yield Site(port, folder, secret, backend.requests)
            assert not is_filtered or "Panic" not in (folder / "log").read_text()


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ("", {}),
        (
            'set req.http.DP-K = "3"; set req.http.DP-Require-Cookie = "1";',
            {"k": 3, "require_cookie": True},
        ),
    ],
    ids=["defaults", "strict"],
)
def test_random_visits_get_the_flags_and_cookies_of_annotate_from_the_cache(settings, options):
    rng, now, expected = random.Random(1), datetime.now(UTC), []
    with varnish(settings) as site:

        def issued(days):
            when = now + timedelta(days=days)
            return annotate(None, "wikidata", 1, now=when, secret=site.secret).cookie

        odd = [*map(issued, (-1, 0, 1, 2)), issued(0)[:-1] + "g", issued(0).replace("1.", "2.", 1)]
        odd += [issued(0)[:11] + issued(0)[15:], "", "untrusted", "x" * 3000]
        for cookie in [None] * 30 + odd * 3:
            for _ in range(rng.randint(1, 30)):
                project, page = rng.choice(PROJECTS), rng.randint(1, 8)
                result = annotate(cookie, project, page, now=now, secret=site.secret, **options)
                sent = None if cookie is None else f"dp_pageviews={cookie}"
                cookie = our_cookie(site.get(f"/{project}/{page}", sent)) or cookie
                assert cookie == result.cookie
                expected.append((str(page), str(int(result.include))))
        logged = wait_until(lambda: (lines := site.logged())[len(expected) - 1 :] and lines, "logs")
    assert [(page, flag) for _, page, _, flag in logged] == expected
    assert {name for name, *_ in logged} == {"en.wikipedia", "example", "wikidata"}
    assert {datetime.fromisoformat(time).date() for _, _, time, _ in logged} == {now.date()}
    assert len(site.requests) == 32 < len(expected) / 20


def test_the_cookie_reaches_only_its_own_browser():
    with varnish() as site:
        first = site.get("/wikidata/1", **{"DP-Cookie": "forged", "DP-K": "0"})
        assert first["Cache-Control"] == "private, max-age=60" and "DP-Page-ID" not in first
        expires = annotate(None, "p", 1, now=datetime.now(UTC), secret=b"s").expires
        assert f"Expires={expires:%a, %d %b %Y} 00:00:00 GMT" in first["Set-Cookie"]
        cookie = our_cookie(first)
        assert len(cookie) == 24

        second = site.get("/wikidata/2", f"a=1; dp_pageviews={cookie}; theme=dark")
        assert site.requests[-1]["Cookie"] == "a=1; theme=dark" and cookie not in str(
            site.requests[-1]
        )
        assert "theme=light" in second.get_all("Set-Cookie") and len(our_cookie(second)) == 28
        both = f"dp_pageviews={cookie}; dp_pageviews={our_cookie(second)}"
        assert ".x." in our_cookie(site.get("/wikidata/3", both))

        style = site.get("/static/style")
        assert "Set-Cookie" not in style and style["Cache-Control"].startswith("public")
        for host, domain in {
            "en.m.wikipedia.org:443": "wikipedia.org",
            "wiktionary.org": "wiktionary.org",
            "notwikipedia.org": "",
            "www.wikidata.org": "",
        }.items():
            attributes = site.get("/wikidata/1", host=host)["Set-Cookie"]
            assert attributes.partition("Domain=")[2].partition(";")[0] == domain


def test_without_a_secret_pages_are_served_and_nothing_is_flagged():
    with varnish('set req.http.DP-Secret = std.getenv("NOT_SET");') as site:
        assert "Set-Cookie" not in site.get("/wikidata/1")


def flagged_views(site):
    site.get("/last/1")
    lines = wait_until(
        lambda: (found := site.logged()) and found[-1][0] == "last" and found, "logs"
    )
    return sum(line[-1] == "1" for line in lines[:-1])


def assert_serves_as_without_the_filter(requests, before=""):
    """Each request is for a page that its cookie lacks, so a flag and a new cookie go together."""
    answers = {}
    every_setting = "".join(
        f'set req.http.DP-{name} = "1";' for name in ("Secure", "Require-Cookie")
    )
    for is_filtered in (False, True):
        with varnish(
            f'{every_setting} set req.http.DP-K = "2";', before=before, is_filtered=is_filtered
        ) as site:
            cookie = annotate(None, "other", 1, now=datetime.now(UTC), secret=site.secret).cookie
            answers[is_filtered] = [
                site.answer(path, [("Cookie", f"a=1; dp_pageviews={cookie}"), *headers])
                for path, headers in requests
            ]
            flagged = flagged_views(site) if is_filtered else None
    served = [with_ for without, with_ in zip(*answers.values(), strict=True) if without[0] == 200]
    assert {status for status, _ in served} == {200}
    cookies = [sent for _, sent in served if sent]
    assert all(cookie.split(".")[2] in sent for sent in cookies)
    assert flagged == len(cookies) > 0 and (200, None) in served
    return flagged, len(served)


def test_every_number_of_request_headers_is_served():
    requests = [("/wikidata/1", [(f"H-{n}", "1") for n in range(size)]) for size in range(70)]
    flagged, served = assert_serves_as_without_the_filter(requests)
    assert 40 < flagged < served < 70


def test_every_number_of_response_headers_is_served():
    requests = [("/wikidata/1", [("Padding", size)]) for size in range(70)]
    flagged, served = assert_serves_as_without_the_filter(requests)
    assert 30 < flagged < served < 70


@pytest.mark.parametrize("step", ["recv", "deliver"])
def test_an_exhausted_workspace_is_served_and_not_flagged(step):
    before = f"""import std; import vtc;
        sub vcl_{step} {{
            if (req.http.Left) {{ vtc.workspace_alloc(client, -std.integer(req.http.Left, 1)); }}
        }}"""
    # Varnish alone needs 32 or 40 bytes, by the length of its request id, so those are left out.
    sizes = [*range(24, 1200, 24), *range(1200, 12_000, 200)]
    others = ("Cookie", "long=" + "x" * 900)
    requests = [("/wikidata/1", [("Left", size), others]) for size in sizes]
    assert_serves_as_without_the_filter(requests, before)


def test_mutated_cookies_are_read_as_python_reads_them():
    with varnish('set req.http.DP-K = "100";') as site:
        policy, now = CookiePolicy(site.secret, k=100), datetime.now(UTC)
        genuine = [None]
        for page in range(110):
            genuine += [annotate(genuine[-1], "p", page, now=now, secret=site.secret, k=100).cookie]
        values = [*genuine[1:3] * 3, *genuine[-12:-9], genuine[-1]]
        flags = 0
        for header in mutated_headers(random.Random(7), values, 1500):
            include, others, set_cookie = policy.apply(header, ("wikidata", 1))
            seen = len(site.requests)
            assert f"dp_pageviews={our_cookie(site.get('/wikidata/1', header))};" in set_cookie
            assert not others.strip() or site.requests[seen]["Cookie"].strip() == others.strip()
            flags += include
        assert flagged_views(site) == flags > 100


def test_the_c_compiles_with_the_type_that_varnish_8_gives_a_headers_name(tmp_path):
    """Debian has Varnish 7, so its output is given that one change."""
    (tmp_path / "site.vcl").write_text(f"""vcl 4.1;
        backend site none;
        include "{files("dp_pageviews.client") / "filter.vcl"}";
        sub dp_pageviews_settings {{ }}""")
    command = ["varnishd", "-C", "-j", "none", "-p", "vcc_allow_inline_c=on"]
    paths = ["-n", tmp_path / "state", "-f", tmp_path / "site.vcl"]
    code = subprocess.run([*command, *paths], capture_output=True, text=True, check=True).stderr
    name_type = "const struct { unsigned char size; char text[]; } *what;"
    code, changes = re.subn(r"const char\s+\*what;", name_type, code)
    assert changes == 1
    code = re.sub(r'(\{ HDR_\w+, )"', r'\1(const void *)"', code)  # In Varnish's own part.
    check = ["cc", "-fsyntax-only", "-Werror=incompatible-pointer-types", "-x", "c", "-"]
    result = subprocess.run(check, input=code, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
