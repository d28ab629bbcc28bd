"""Files as another publisher writes them, and a server that offers them."""

import gzip
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from dp_pageviews.dataset.folder import counts_name
from dp_pageviews.dataset.origin import WIKIMEDIA
from dp_pageviews.policy.countries import country_names
from dp_pageviews.steps import imports
from tests.support.servers import serving

WEIRD_AL, ESCAPED_TWICE = '"Weird_Al"_Yankovic', r'"""\""Weird_Al\""_Yankovic"""'
BY_WIKIMEDIA = ("--publisher", "wikimedia")


def row(country="DE", page_id=7, title="Douglas_Adams", count=500, item="Q42"):
    """With `item=None`, it has the older layout."""
    name = country_names().get(country, "unknown")
    fields = [name, country, "en.wikipedia", page_id, title, item, count]
    return "\t".join(str(field) for field in fields if field is not None) + "\n"


def filler(country, smallest, item=""):
    """Enough rows to show a threshold."""
    return [row(country, 1000 + n, f"Filler_{n}", smallest + n * n, item) for n in range(60)]


def file_of(folder, day, lines):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{day}.tsv").write_text("".join(lines))
    return folder / f"{day}.tsv"


def import_files(settings, *paths, credit=WIKIMEDIA):
    """Returns each outcome, and raises the first error."""
    results = imports.import_files(settings, imports.find_files(paths), credit)
    outcomes = [outcome for _, outcome in results]
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
    return outcomes


class Publisher:
    """`answers` has, for a day, what its next requests get in place of the plain file."""

    def __init__(self, contents):
        self.contents = {f"/data/{counts_name(day)}": each for day, each in contents.items()}
        self.answers = defaultdict(list)
        self.requests = []
        self.most_at_once = self._open = 0
        self._lock = threading.Lock()

    def asked_for(self, day):
        return [at for at, path, _ in self.requests if f"{day}.tsv" in path]

    def respond(self, handler):
        with self._lock:
            self.requests.append((time.time(), handler.path, handler.headers["User-Agent"]))
            self._open += 1
            self.most_at_once = max(self.most_at_once, self._open)
        time.sleep(0.01)
        with self._lock:
            self._open -= 1
        content, special = self.contents.get(handler.path), self.answers[handler.path[-14:-4]]
        answer = special.pop(0) if special else whole
        status, headers, body = (404, {}, b"") if content is None else answer(content)
        handler.send_response(status)
        for name, value in headers.items():
            handler.send_header(name, value)
        handler.end_headers()
        handler.wfile.write(body)


def whole(content):
    return 200, {"Content-Length": len(content)}, content


def compressed(content):
    return 200, {"Content-Encoding": "gzip"}, gzip.compress(content)


def of_unstated_length(content):
    return 200, {}, content


@contextmanager
def publisher_of(contents):
    publisher = Publisher(contents)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            publisher.respond(self)

        def log_message(self, *arguments):
            pass

    with serving(ThreadingHTTPServer(("127.0.0.1", 0), Handler)) as port:
        yield publisher, f"http://127.0.0.1:{port}/data"
