import asyncio
import random
from datetime import UTC, datetime
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIServer, make_server

import httpx
import pytest

from dp_pageviews.client import INCLUDE_KEY, TIME_KEY, ASGIMiddleware, CookiePolicy, WSGIMiddleware
from examples.site_to_release import Site
from tests.support.cookies import mutated_headers
from tests.support.servers import serving, wait_until

EVENING = datetime(2024, 6, 1, 23, tzinfo=UTC)
POLICY = CookiePolicy(b"secret", domain="wiki.localhost", clock=lambda: EVENING)


def through_wsgi(cookies, page):
    seen, sent = {}, []

    def app(environ, start_response):
        seen.update(environ)
        start_response("200 OK", [])
        return []

    middleware = WSGIMiddleware(app, lambda _: page, POLICY)
    middleware({"HTTP_COOKIE": "; ".join(cookies)}, lambda status, headers, _: sent.extend(headers))
    assert seen.keys() <= {INCLUDE_KEY, TIME_KEY, "HTTP_COOKIE"}
    return seen[INCLUDE_KEY], seen.get("HTTP_COOKIE"), dict(sent).get("Set-Cookie")


def through_asgi(cookies, page):
    seen, sent = {}, []

    async def app(scope, receive, send):
        seen.update(scope)
        await send({"type": "http.response.start", "status": 200})

    async def send(message):
        sent.extend(message.get("headers", ()))

    scope = {"type": "http", "headers": [(b"cookie", cookie.encode()) for cookie in cookies]}
    asyncio.run(ASGIMiddleware(app, lambda _: page, POLICY)(scope, None, send))
    assert seen.keys() == {INCLUDE_KEY, TIME_KEY, "type", "headers"}
    passed, returned = ({k.decode(): v.decode() for k, v in h} for h in (seen["headers"], sent))
    return seen[INCLUDE_KEY], passed.get("cookie"), returned.get("set-cookie")


@pytest.mark.parametrize("request_page", [through_wsgi, through_asgi])
def test_the_application_gets_a_boolean_and_never_the_cookie(request_page):
    include, passed, set_cookie = request_page(["theme=dark"], ("p", 1))
    assert (include, passed) == (True, "theme=dark")
    ours, *attributes = set_cookie.split("; ")
    assert set(attributes) == {
        "Expires=Sun, 02 Jun 2024 00:00:00 GMT",
        "Max-Age=3600",
        "Path=/",
        "HttpOnly",
        "SameSite=Lax",
        "Domain=wiki.localhost",
        "Secure",
    }
    assert request_page(["a=1", ours, "b=2"], ("p", 1))[:2] == (False, "a=1; b=2")
    assert request_page([ours], ("p", 2))[:2] == (True, None)
    assert request_page([ours, "a=1"], None) == (False, "a=1", None)
    assert request_page([ours, "dp_pageviews=other"], ("p", 2))[:2] == (False, None)


def exchange(protocol, policy, request, response):
    """What the application is given, and the headers that leave."""
    seen, sent = {}, []
    if protocol == "wsgi":

        def app(environ, start_response):
            seen.update(environ)
            start_response("200 OK", response)

        environ = {f"HTTP_{k.upper().replace('-', '_')}": v for k, v in request.items()}
        WSGIMiddleware(app, lambda _: ("p", 1), policy)(environ, lambda _, h, e: sent.extend(h))
        return seen, {name.lower(): value for name, value in sent}

    def encoded(headers):
        return [(name.lower().encode(), value.encode()) for name, value in headers]

    async def asgi(scope, receive, send):
        seen.update(scope)
        await send({"type": "http.response.start", "headers": encoded(response)})

    async def send(message):
        sent.extend(message["headers"])

    scope = {"type": "http", "headers": encoded(request.items())}
    asyncio.run(ASGIMiddleware(asgi, lambda _: ("p", 1), policy)(scope, None, send))
    return seen, {name.decode(): value.decode() for name, value in sent}


@pytest.mark.parametrize("protocol", ["wsgi", "asgi"])
class TestEitherProtocol:
    @pytest.mark.parametrize(
        ("request_headers", "domain"),
        [
            ({"Host": "EN.m.Wikipedia.org:8443"}, "wikipedia.org"),
            ({"Host": "wiktionary.org"}, "wiktionary.org"),
            ({"Host": "app-3", "X-Forwarded-Host": "de.wiktionary.org, edge"}, "wiktionary.org"),
            ({"Host": "notwikipedia.org"}, ""),
            ({"Host": "[::1]:80"}, ""),
        ],
    )
    def test_a_domain_goes_only_to_its_own_hosts(self, protocol, request_headers, domain):
        policy = CookiePolicy(b"s", domain=["m.wikipedia.org", "wikipedia.org", "wiktionary.org"])
        cookie = exchange(protocol, policy, request_headers, [])[1]["set-cookie"]
        assert cookie.partition("Domain=")[2].partition(";")[0] == domain

    @pytest.mark.parametrize(
        ("response", "expected"),
        [
            ([], "private"),
            ([("Cache-Control", "Public, max-age=60, s-maxage=9")], "private, max-age=60"),
            (
                [("cache-control", 'private="a, b"'), ("Cache-Control", "no-store")],
                "private, no-store",
            ),
            ([("Surrogate-Control", "max-age=9"), ("CDN-Cache-Control", "max-age=9")], "private"),
        ],
    )
    def test_no_shared_cache_may_keep_the_cookie(self, protocol, response, expected):
        sent = exchange(protocol, POLICY, {}, response)[1]
        assert sent.keys() == {"cache-control", "set-cookie"} and sent["cache-control"] == expected

    def test_the_application_gets_the_time_at_which_the_flag_was_decided(self, protocol):
        judged = datetime(2024, 6, 1, 23, 59, 59, 800_000, UTC)
        clock = iter([judged, datetime(2024, 6, 2, tzinfo=UTC)]).__next__
        seen, sent = exchange(protocol, CookiePolicy(b"s", clock=clock), {}, [])
        assert (seen[INCLUDE_KEY], seen[TIME_KEY]) == (True, judged)
        assert "=1.20240601." in sent["set-cookie"]


@pytest.mark.parametrize("fails", ["when called", "before the first byte", "after start_response"])
def test_a_failing_wsgi_page_is_flagged_once_however_often_it_is_reloaded(fails, capsys):
    flags = []

    def body(start_response):
        if fails == "after start_response":
            start_response("200 OK", [("Content-Length", "999")])
        yield str(1 / 0).encode()

    def app(environ, start_response):
        flags.append(environ[INCLUDE_KEY])
        return [1 / 0] if fails == "when called" else body(start_response)

    middleware = WSGIMiddleware(app, lambda _: ("p", 1), CookiePolicy(b"s", secure=False))
    with serving(make_server("127.0.0.1", 0, middleware)) as port, httpx.Client() as reader:
        statuses = {reader.get(f"http://127.0.0.1:{port}/").status_code for _ in range(20)}
    assert statuses == {500} and flags == [True] + [False] * 19
    assert capsys.readouterr().err.count("ZeroDivisionError") == 20


def test_a_failing_asgi_page_is_flagged_once_and_its_error_is_raised():
    flags, errors = [], []

    async def app(scope, receive, send):
        flags.append(scope[INCLUDE_KEY])
        raise ZeroDivisionError

    async def server(*arguments):
        with pytest.raises(ZeroDivisionError) as raised:
            await ASGIMiddleware(app, lambda _: ("p", 1), CookiePolicy(b"s"))(*arguments)
        errors.append(raised.value)
        raise raised.value

    async def reload():
        transport = httpx.ASGITransport(server, raise_app_exceptions=False)
        async with httpx.AsyncClient(transport=transport) as reader:
            return {(await reader.get("https://wiki.test/")).status_code for _ in range(20)}

    assert asyncio.run(reload()) == {500} and flags == [True] + [False] * 19 and len(errors) == 20


@pytest.mark.parametrize("request_page", [through_wsgi, through_asgi])
def test_no_mutated_cookie_raises_or_gets_a_seen_page_flagged(request_page):
    genuine = request_page([], ("p", 1))[2].split(";")[0].partition("=")[2]
    for header in mutated_headers(random.Random(5), [genuine], 3000):
        include, passed, set_cookie = request_page([header], ("p", 1))
        names = [
            part.partition("=")[0].strip(" \t") + "=" * ("=" in part) for part in split(header)
        ]
        assert include == ("dp_pageviews=" not in names)
        assert not any(
            part.strip(" \t").startswith("dp_pageviews=") for part in split(passed or "")
        )
        assert set_cookie.split(";")[0].split(".")[2] in ("x", genuine.split(".")[2])


def split(header):
    return header.replace(",", ";").split(";")


class ThreadedServer(ThreadingMixIn, WSGIServer):
    daemon_threads = True


@pytest.mark.parametrize(
    ("domain", "hosts"),
    [
        (None, ["127.0.0.1"]),
        ("wiki.localhost", ["en.wiki.localhost", "de.wiki.localhost"]),
        ("wiki.localhost", ["en.words.localhost"]),
        (["wiki.localhost", "words.localhost"], ["en.words.localhost", "de.words.localhost"]),
    ],
)
def test_a_real_browser_flags_its_first_ten_distinct_pages(browser, domain, hosts, monkeypatch):
    monkeypatch.setattr("secrets.token_bytes", bytes)  # A random key could make two pages collide.
    site = Site(EVENING)
    visits = [1, 2, 1, 3, 4, 4, 5, 6, 7, 2, 8, 9, 10, 11, 12, 3, 13, 14, 15]
    server = make_server("127.0.0.1", 0, site.filtered(domain), ThreadedServer)
    with serving(server) as port, browser.new_context() as context:
        tab = context.new_page()
        for number, page in enumerate(visits):
            tab.goto(f"http://{hosts[number % len(hosts)]}:{port}/page/{page}")
            wait_until(lambda number=number: site.log[number:], "the view to be logged")
    assert [page for _, page, *_ in site.log] == visits
    assert [page for _, page, _, _, flag in site.log if flag] == list(range(1, 11))
