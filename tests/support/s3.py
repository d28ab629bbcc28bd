"""moto on loopback with dummy credentials, and a proxy in front of it that can misbehave."""

import os
import sys
import uuid
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Lock
from urllib.parse import parse_qsl, urlencode, urlsplit
from xml.etree import ElementTree

from dp_pageviews.settings import load_settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Url
from tests.support.homes import QUICK_SPARK
from tests.support.servers import free_port, is_listening, serving, wait_until
from tools.local_airflow import background

KEY, SECRET = "dummy-key-id", "dummy-secret-7f3a"
_SIGNED = f"AWS4-HMAC-SHA256 Credential={KEY}/20240601/us-east-1/s3/aws4_request, Signature=0"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@contextmanager
def moto(folder):
    port = free_port()
    server = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with background(server, folder / "moto.log"):
        wait_until(lambda: is_listening(port), "moto", 60)
        yield port


class Proxy(ThreadingHTTPServer):
    """`fault(request)` may change a request, or answer it: a status, bytes or "drop the reply"."""

    daemon_threads, request_queue_size = True, 128

    def __init__(self, upstream):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.upstream, self.fault = upstream, lambda request: None
        self.requests, self.bytes_sent = [], 0
        self.conditional = Lock()  # moto checks a condition and then writes, in two steps.


class _Relay(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def relay(self):
        proxy, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        proxy.requests.append((self.command, self.path))
        fault = proxy.fault(self)
        if isinstance(fault, int):
            code = {403: "AccessDenied", 409: "ConditionalRequestConflict"}.get(fault, "Fault")
            content = f"<Error><Code>{code}</Code></Error>".encode()
            return self.answer(fault, [("Content-Length", len(content))], content)
        if isinstance(fault, bytes):
            return self.answer(200, [("Content-Length", len(fault))], fault)
        upstream = HTTPConnection("127.0.0.1", proxy.upstream)
        with proxy.conditional if "If-None-Match" in self.headers else Lock():
            headers = {k: v for k, v in self.headers.items() if k.lower() != "expect"}
            upstream.request(self.command, self.path, body, headers)
            reply = upstream.getresponse()
            content = reply.read()
        upstream.close()
        self.close_connection = fault == "drop the reply"
        if not self.close_connection:
            proxy.bytes_sent += len(content)
            self.answer(
                reply.status, [h for h in reply.getheaders() if h[0] != "Connection"], content
            )
        return None

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def answer(self, status, headers, content):
        self.send_response_only(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else content)

    def log_message(self, *arguments):
        pass


def with_empty_pages(request):
    """A fault: each entry of a listing has a page of its own, after an empty page."""
    return _page_of_listing(request, is_directory_bucket=False)


def as_directory_bucket(request):
    """A fault: likewise, but the keys are not in order, and a prefix must end with a slash."""
    return _page_of_listing(request, is_directory_bucket=True)


def _page_of_listing(request, *, is_directory_bucket):
    address = urlsplit(request.path)
    query = dict(parse_qsl(address.query))
    if "list-type" not in query:
        return None
    if is_directory_bucket and not query.get("prefix", "/").endswith("/"):
        return 400
    number = int(query.pop("continuation-token", 0))
    query.pop("max-keys", None)
    with closing(HTTPConnection("127.0.0.1", request.server.upstream)) as upstream:
        upstream.request(
            "GET", f"{address.path}?{urlencode(query)}", None, {"Authorization": _SIGNED}
        )
        reply = upstream.getresponse()
        if reply.status != 200:
            return None
        listing = ElementTree.fromstring(reply.read())

    entries = [*listing.findall("{*}Contents"), *listing.findall("{*}CommonPrefixes")]
    if is_directory_bucket:
        entries.reverse()
    pages = [[]]
    for entry in entries:
        pages += [[entry], []]
    page = ElementTree.Element("ListBucketResult")
    page.extend([*listing.findall("{*}EncodingType"), *pages[number]])
    is_truncated = number + 1 < len(pages)
    ElementTree.SubElement(page, "IsTruncated").text = str(is_truncated).lower()
    if is_truncated:
        ElementTree.SubElement(page, "NextContinuationToken").text = str(number + 1)
    return ElementTree.tostring(page)


class Bucket:
    def __init__(self, proxy):
        self.proxy, self.name = proxy, f"bucket-{uuid.uuid4().hex[:8]}"
        self.endpoint = f"http://127.0.0.1:{proxy.server_address[1]}"
        self.options = {"endpoint_url": self.endpoint, "key": KEY, "secret": SECRET}
        self.root = Url(f"s3://{self.name}", self.options)
        self.request("PUT", "")

    def request(self, method, path, body=None):
        connection = HTTPConnection("127.0.0.1", self.proxy.upstream)
        connection.request(method, f"/{self.name}{path}", body, {"Authorization": _SIGNED})
        reply = connection.getresponse()
        assert reply.status < 300
        return reply

    def home(self, name="home", toml="", spark=""):
        """The settings file and all three stores are in the bucket."""
        files.replace(
            self.root / f"{name}/dp-pageviews.toml", (toml + QUICK_SPARK + spark).encode()
        )
        return load_settings(f"{self.root}/{name}", self.options)

    def sync(self, folder, name="home"):
        """As an ordinary tool would: file by file, with no empty folders and with new times."""
        for file in (file for file in folder.rglob("*") if file.is_file()):
            files.replace(self.root / f"{name}/{file.relative_to(folder)}", file.read_bytes())

    @property
    def environment(self):
        names = {"ACCESS_KEY_ID": KEY, "SECRET_ACCESS_KEY": SECRET, "ENDPOINT_URL": self.endpoint}
        return {f"AWS_{name}": value for name, value in names.items()}


@contextmanager
def new_bucket(port):
    with serving(proxy := Proxy(port)):
        yield Bucket(proxy)
