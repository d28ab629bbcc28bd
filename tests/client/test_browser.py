"""Both filters, as a real browser meets them."""

import json
import os
import shutil
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIServer, make_server

import pytest

from dp_pageviews.client import CookiePolicy, WSGIMiddleware
from examples.site_to_release import Site, page_of
from tests.support.lookup import QUICK_CHROMIUM
from tests.support.servers import serving, wait_until
from tests.support.varnish import needs_varnish, varnish

HOSTS = ["example.org", "www.example.org", "example.net"]
EVENING = datetime(2024, 6, 1, 23, tzinfo=UTC)


class ThreadedServer(ThreadingMixIn, WSGIServer):
    daemon_threads = True


@dataclass
class Served:
    port: int
    views: Callable[[], list[tuple[int, bool]]]

    def url(self, host, page):
        return f"http://{host}:{self.port}/page/{page}"

    def flagged(self, views):
        """The flagged pages, in rising order, once this many views are logged."""
        wait_until(lambda: len(self.views()) >= views, "the views to be logged", 30)
        logged = self.views()
        assert len(logged) == views
        return sorted(page for page, flag in logged if flag)


@contextmanager
def in_python(*domains, site=None):
    site = site or Site(EVENING)
    policy = CookiePolicy(b"secret", domain=domains, secure=False, clock=lambda: site.now)
    server = make_server("127.0.0.1", 0, WSGIMiddleware(site, page_of, policy), ThreadedServer)
    with serving(server) as port:
        yield Served(port, lambda: [(page, flag) for _, page, _, _, flag in site.log])


@contextmanager
def in_varnish(*domains):
    settings = f'set req.http.DP-Domains = "{" ".join(domains)}"; set req.http.DP-Secure = "0";'
    # The browser must ask for each view, and not take it from its own cache.
    before = 'sub vcl_deliver { set resp.http.Cache-Control = "no-store"; }'
    with varnish(settings, before=before) as site:

        def views():
            return [(int(line[1]), line[3] == "1") for line in site.logged() if line[0] == "page"]

        yield Served(site.connection.port, views)


either_filter = pytest.mark.parametrize(
    "filtered", [in_python, pytest.param(in_varnish, marks=needs_varnish)]
)


@pytest.fixture
def device(browser, tmp_path):
    """Starts Chromium on one profile, which it keeps on disk. Only HOSTS resolve, to loopback."""
    rules = [f"MAP {host} 127.0.0.1" for host in HOSTS] + ["MAP * ~NOTFOUND"]
    path = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )

    @contextmanager
    def started(*, blocks_cookies=False):
        if blocks_cookies:
            preferences = {"profile": {"default_content_setting_values": {"cookies": 2}}}
            (tmp_path / "Default").mkdir(exist_ok=True)
            (tmp_path / "Default/Preferences").write_text(json.dumps(preferences))
        arguments = [
            f"--host-resolver-rules={', '.join(rules)}",
            "--no-proxy-server",
            *QUICK_CHROMIUM,
        ]
        launch = browser.browser_type.launch_persistent_context
        with launch(tmp_path, executable_path=path, args=arguments) as context:
            yield context.new_page()

    return started


@either_filter
@pytest.mark.parametrize("reloads", [15, pytest.param(400, marks=pytest.mark.extended)])
def test_reloads_by_a_device_that_blocks_cookies_are_never_flagged(device, filtered, reloads):
    with filtered("example.org") as site:
        with device() as tab:
            for _ in range(3):
                tab.goto(site.url("example.org", 1))
            tab.context.clear_cookies()
        assert site.flagged(3) == [1]
        with device(blocks_cookies=True) as tab:
            tab.goto(site.url("example.org", 2))
            for _ in range(reloads):
                tab.reload()
        assert site.flagged(4 + reloads) == [1]


@either_filter
def test_the_hosts_of_a_domain_share_ten_flags_and_each_domain_has_its_own(device, filtered):
    with filtered("example.org", "example.net") as site, device() as tab:
        for page in range(30):
            tab.goto(site.url("www.example.org" if page % 2 else "example.org", page))
        assert len(site.flagged(30)) == 10
        for page in range(30, 45):
            tab.goto(site.url("example.net", page))
        assert len(site.flagged(45)) == 20


@either_filter
def test_a_host_outside_the_domain_is_never_flagged(device, filtered):
    with filtered("www.example.org") as site, device() as tab:
        for page in range(5):
            tab.goto(site.url("example.org", page))
        assert tab.context.cookies() == []
        for page in range(5, 8):
            tab.goto(site.url("www.example.org", page))
        assert site.flagged(8) == [6, 7]


@either_filter
def test_a_device_that_returns_with_the_lasting_cookie_loses_no_view(device, filtered):
    with filtered("example.org") as site:
        with device() as tab:
            tab.goto(site.url("example.org", 0))
            tab.context.clear_cookies(name="dp_pageviews")  # As midnight does.
        with device() as tab:
            for page in (1, 1, 2):
                tab.goto(site.url("www.example.org", page))
            assert site.flagged(4) == [1, 2]
            tab.context.clear_cookies()
            tab.goto(site.url("www.example.org", 3))
            assert site.flagged(5) == [1, 2]


def test_only_the_lasting_cookie_outlives_midnight(device):
    app = Site(EVENING + timedelta(minutes=59, seconds=58))
    with in_python("example.org", site=app) as site, device() as tab:
        tab.goto(site.url("example.org", 1))
        wait_until(lambda: len(tab.context.cookies()) == 1, "the daily cookie to expire", 30)
        app.now += timedelta(hours=8)
        tab.goto(site.url("example.org", 2))
        assert site.flagged(2) == [2]


def test_a_form_that_another_site_posts_gives_no_further_flags(device):
    with in_python("example.org") as site, device() as tab:
        for page in range(12):
            tab.goto(site.url("example.org", page))
        tab.goto(site.url("example.net", 12))
        target = site.url("example.org", 13)
        tab.set_content(f'<form method="post" action="{target}"><button>Go</button></form>')
        tab.click("button")
        tab.wait_for_url(target)
        tab.goto(site.url("example.org", 14))
        assert site.flagged(15) == list(range(1, 11))
