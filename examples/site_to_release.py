"""From a small site's log to a published file.

    python examples/site_to_release.py [FOLDER]

The site runs behind the cookie filter. Synthetic visitors read it for a day, its log goes through
`dp-pageviews ingest`, and `dp-pageviews run` releases that day.
"""

import csv
import random
import secrets
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from dp_pageviews.client import INCLUDE_KEY, TIME_KEY, CookiePolicy, WSGIMiddleware

PROJECT = "example.wiki"
DOMAIN = "example.org"
PAGES = 30
DAY = date(2024, 6, 1)


def page_of(environ: WSGIEnvironment) -> tuple[str, int] | None:
    page_id = environ["PATH_INFO"].removeprefix("/page/")
    return (PROJECT, int(page_id)) if page_id.isdecimal() else None


@dataclass
class Site:
    """Logs each delivered view with the filter's flag and time, and nothing about the device."""

    now: datetime
    log: list[tuple[str, int, datetime, str, bool]] = field(default_factory=list)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        page = page_of(environ)
        headers = [("Content-Type", "text/plain"), ("Cache-Control", "no-store")]
        start_response("200 OK" if page else "404 Not Found", headers)
        yield f"Page {page[1]}".encode() if page else b"Not found"
        # Only now: a response that was not delivered gave the reader no cookie.
        if page:
            country = environ.get("HTTP_X_COUNTRY", "--")  # As a proxy in front would set it.
            self.log.append((*page, environ[TIME_KEY], country, environ[INCLUDE_KEY]))

    def filtered(self) -> WSGIMiddleware:
        # A real site keeps its secret, and uses the default clock.
        policy = CookiePolicy(secrets.token_bytes(32), domain=DOMAIN, clock=lambda: self.now)
        return WSGIMiddleware(self, page_of, policy)


def visit(app: WSGIMiddleware, country: str, pages: list[int]) -> None:
    """One new device, which keeps its cookies. Its first view has none, and is not flagged."""
    cookies: dict[str, str] = {}

    def keep_cookies(status: str, headers: list[tuple[str, str]], exc_info: Any = None, /) -> Any:
        for header, content in headers:
            if header == "Set-Cookie":
                name, value = content.split(";")[0].split("=")
                cookies[name] = value

    for page in pages:
        environ = {
            "HTTP_HOST": f"www.{DOMAIN}",
            "HTTP_COOKIE": "; ".join(f"{name}={value}" for name, value in cookies.items()),
            "HTTP_X_COUNTRY": country,
            "PATH_INFO": f"/page/{page}",
        }
        list(app(environ, keep_cookies))


def write_csv(path: Path, header: str, rows: Iterable[Iterable[object]]) -> str:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header.split(","), *rows])
    return str(path)


def main(home: Path) -> None:
    midnight = datetime.combine(DAY, time(), UTC)
    rng = random.Random(0)
    site = Site(midnight)
    app = site.filtered()
    for second in range(0, 86_400, 12):
        site.now = midnight + timedelta(seconds=second)
        pages = rng.choices(
            range(1, PAGES + 1), [1 / n for n in range(1, PAGES + 1)], k=rng.randint(1, 20)
        )
        visit(app, rng.choice(["US", "US", "DE", "NA"]), pages)

    home.mkdir(parents=True, exist_ok=True)
    log = write_csv(home / "log.csv", "Project,Page ID,Date and Time,Country,Include", site.log)
    # The key space must come from totals that the site publishes anyway.
    totals = Counter(page for _, page, *_ in site.log)
    rows = ((PROJECT, page, DAY, views, f"Page {page}") for page, views in totals.items())
    public = write_csv(home / "totals.csv", "Project,Page ID,Date,Count,Title", rows)
    for command in (
        ["ingest", "--kind", "views", log],
        ["ingest", "--kind", "global", public],
        ["run", "--day", str(DAY)],
    ):
        subprocess.run([sys.executable, "-m", "dp_pageviews", *command, "--home", home], check=True)
    published = home / f"public/country_project_page/{DAY}.tsv"
    print(*published.read_text().splitlines()[:6], sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else tempfile.mkdtemp()))
