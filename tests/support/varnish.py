"""A real Varnish with filter.vcl, in front of a small backend."""

import hmac
import shutil
import subprocess
import tempfile
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from itertools import count
from pathlib import Path

import pytest

from tests.support.servers import free_port, is_listening, serving, wait_until
from tools.local_airflow import background

needs_varnish = pytest.mark.skipif(not shutil.which("varnishd"), reason="needs Varnish")


class Backend(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.headers)
        project, _, page = self.path[1:].partition("/")
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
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
            connection.putrequest("GET", path, skip_host=True, skip_accept_encoding=True)
            connection.putheader("Host", "en.wikipedia.org")
            for header in headers:
                connection.putheader(*header)
            connection.endheaders()
            reply = connection.getresponse()
            return reply.status, our_cookie(reply.headers)
        return None, None

    def log_lines(self, key):
        reader = ["varnishncsa", "-n", self.folder / "state", "-d", "-F", f"%{{VCL_Log:{key}}}x"]
        return [line for line in subprocess.check_output(reader, text=True).splitlines() if line]

    def logged(self):
        return [line.split(",") for line in self.log_lines("dp_view")]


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
        quick = ["-p", "cc_command=exec cc -O0 -pthread -fpic -shared -Wl,-x -o %o %s"]
        paths = ["-n", f"{folder}/state", "-f", f"{folder}/site.vcl"]
        with background([*command.split(), *quick, *paths], folder / "log") as server:
            wait_until(lambda: is_listening(port) or server.poll() is not None, "Varnish", 60)
            assert server.poll() is None, (folder / "log").read_text()
            yield Site(port, folder, secret, backend.requests)
            assert not is_filtered or "Panic" not in (folder / "log").read_text()
