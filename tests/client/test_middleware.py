import asyncio
import random
from datetime import UTC, datetime
from wsgiref.simple_server import make_server

import httpx
import pytest

from dp_pageviews.client import INCLUDE_KEY, TIME_KEY, ASGIMiddleware, CookiePolicy, WSGIMiddleware
from tests.support.cookies import LASTING, mutated_headers
from tests.support.servers import serving

EVENING = datetime(2024, 6, 1, 23, tzinfo=UTC)
POLICY = CookiePolicy(b"secret", domain="wiki.test", clock=lambda: EVENING)
HOST = {"Host": "wiki.test"}


def through_wsgi(cookies, page, policy=POLICY):
    """The flag, the Cookie header that the application gets, and each Set-Cookie header."""
    seen, sent = {}, []

    def app(environ, start_response):
        seen.update(environ)
        start_response("200 OK", [])
        return []

    environ = {"HTTP_HOST": "wiki.test", "HTTP_COOKIE": "; ".join(cookies)}
    WSGIMiddleware(app, lambda _: page, policy)(environ, lambda _, h, e: sent.extend(h))
    assert seen.keys() <= {INCLUDE_KEY, TIME_KEY, "HTTP_HOST", "HTTP_COOKIE"}
    set_cookies = [value for name, value in sent if name == "Set-Cookie"]
    return seen[INCLUDE_KEY], seen.get("HTTP_COOKIE"), set_cookies


def through_asgi(cookies, page, policy=POLICY):
    seen, sent = {}, []

    async def app(scope, receive, send):
        seen.update(scope)
        await send({"type": "http.response.start", "status": 200})

    async def send(message):
        sent.extend(message.get("headers", ()))

    headers = [(b"host", b"wiki.test")] + [(b"cookie", cookie.encode()) for cookie in cookies]
    scope = {"type": "http", "headers": headers}
    asyncio.run(ASGIMiddleware(app, lambda _: page, policy)(scope, None, send))
    assert seen.keys() == {INCLUDE_KEY, TIME_KEY, "type", "headers"}
    passed = {name.decode(): value.decode() for name, value in seen["headers"]}
    set_cookies = [value.decode() for name, value in sent if name == b"set-cookie"]
    return seen[INCLUDE_KEY], passed.get("cookie"), set_cookies


@pytest.mark.parametrize("request_page", [through_wsgi, through_asgi])
class TestTheTwoCookies:
    def test_they_differ_only_in_how_long_they_last(self, request_page):
        lasting, daily = request_page([], ("p", 1))[2]
        scope = "Path=/; HttpOnly; SameSite=Lax; Domain=wiki.test; Secure"
        expiry = "Expires=Sun, 06 Jul 2025 23:00:00 GMT; Max-Age=34560000"
        assert lasting == f"{LASTING}; {expiry}; {scope}"
        expiry = "Expires=Sun, 02 Jun 2024 00:00:00 GMT; Max-Age=3600"
        assert daily.partition("; ")[2] == f"{expiry}; {scope}"

    def test_the_application_gets_a_boolean_and_neither_cookie(self, request_page):
        include, passed, (daily,) = request_page(["theme=dark", LASTING], ("p", 1))
        assert (include, passed) == (True, "theme=dark")
        ours = daily.split(";")[0]
        assert request_page(["a=1", ours, LASTING, "b=2"], ("p", 1))[:2] == (False, "a=1; b=2")
        assert request_page([ours], ("p", 2))[:2] == (True, None)
        assert request_page([LASTING, ours, "a=1"], None) == (False, "a=1", [])
        assert request_page([ours, "dp_pageviews=other"], ("p", 2))[:2] == (False, None)

    @pytest.mark.parametrize("cookies", [[], ["theme=dark"], ["dp_pageviews_ok="], ["x" + LASTING]])
    def test_nothing_else_is_a_sign_of_keeping_cookies(self, request_page, cookies):
        assert not request_page(cookies, ("p", 1))[0]
        assert request_page([*cookies, LASTING], ("p", 1))[0]

    def test_require_cookie_neither_sets_nor_trusts_the_lasting_cookie(self, request_page):
        policy = CookiePolicy(b"s", domain="wiki.test", require_cookie=True, clock=lambda: EVENING)
        (daily,) = request_page([], ("p", 1), policy)[2]
        assert request_page([LASTING], ("p", 1), policy)[:2] == (False, None)
        assert request_page([daily.split(";")[0]], ("p", 1), policy)[0]

    @pytest.mark.parametrize("kept", [0, -1], ids=["first", "last"])
    def test_the_bound_holds_if_a_proxy_passes_only_one_set_cookie(self, request_page, kept):
        jar = {}
        flags = 0
        for page in range(30):
            include, _, set_cookies = request_page(list(jar.values()), ("p", page))
            cookie = set_cookies[kept].split(";")[0]
            jar[cookie.partition("=")[0]] = cookie
            flags += include
        assert flags == 10


def test_a_policy_needs_a_domain_that_a_browser_can_accept():
    with pytest.raises(TypeError, match="domain"):
        CookiePolicy(b"s")
    for domain in (None, "", [], [""], ".", "https://example.org"):
        with pytest.raises(ValueError, match="domain"):
            CookiePolicy(b"s", domain=domain)
    with pytest.raises(ValueError, match="__Host-"):
        CookiePolicy(b"s", domain="example.org", name="__Host-views")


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
        ],
    )
    def test_a_domain_goes_only_to_its_own_hosts(self, protocol, request_headers, domain):
        policy = CookiePolicy(b"s", domain=["m.wikipedia.org", "wikipedia.org", "wiktionary.org"])
        cookie = exchange(protocol, policy, request_headers, [])[1]["set-cookie"]
        assert cookie.partition("Domain=")[2].partition(";")[0] == domain

    @pytest.mark.parametrize("host", [None, "", "notwiki.test", "wiki.test.", "test", "[::1]:80"])
    def test_a_host_outside_the_domain_gets_no_flag_and_no_cookie(self, protocol, host):
        request = {"Cookie": LASTING}
        assert exchange(protocol, POLICY, request | HOST, [])[0][INCLUDE_KEY]
        if host is not None:
            request["Host"] = host
        seen, sent = exchange(protocol, POLICY, request, [])
        assert not seen[INCLUDE_KEY]
        assert sent == {}
        assert LASTING not in str(seen)

    @pytest.mark.parametrize(
        ("headers", "gets_cookies"),
        [
            ({"Origin": "https://shop.test"}, False),
            ({"Origin": "null"}, False),
            ({"Origin": "https://en.wiki.test:8443"}, True),
            ({"Origin": "null", "Cookie": LASTING}, True),
        ],
    )
    def test_cookies_that_were_held_back_are_not_replaced(self, protocol, headers, gets_cookies):
        sent = exchange(protocol, POLICY, HOST | headers, [])[1]
        assert ("set-cookie" in sent) == gets_cookies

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
        sent = exchange(protocol, POLICY, HOST, response)[1]
        assert sent.keys() == {"cache-control", "set-cookie"} and sent["cache-control"] == expected

    def test_the_application_gets_the_time_at_which_the_flag_was_decided(self, protocol):
        judged = datetime(2024, 6, 1, 23, 59, 59, 800_000, UTC)
        clock = iter([judged, datetime(2024, 6, 2, tzinfo=UTC)]).__next__
        policy = CookiePolicy(b"s", domain="wiki.test", clock=clock)
        seen, sent = exchange(protocol, policy, HOST | {"Cookie": LASTING}, [])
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

    policy = CookiePolicy(b"s", domain="127.0.0.1", secure=False)
    middleware = WSGIMiddleware(app, lambda _: ("p", 1), policy)
    returning = httpx.Client(cookies=dict([LASTING.split("=")]))
    with serving(make_server("127.0.0.1", 0, middleware)) as port, returning as reader:
        statuses = {reader.get(f"http://127.0.0.1:{port}/").status_code for _ in range(20)}
    assert statuses == {500} and flags == [True] + [False] * 19
    assert capsys.readouterr().err.count("ZeroDivisionError") == 20


def test_a_failing_asgi_page_is_flagged_once_and_its_error_is_raised():
    flags, errors = [], []
    policy = CookiePolicy(b"s", domain="wiki.test")

    async def app(scope, receive, send):
        flags.append(scope[INCLUDE_KEY])
        raise ZeroDivisionError

    async def server(*arguments):
        with pytest.raises(ZeroDivisionError) as raised:
            await ASGIMiddleware(app, lambda _: ("p", 1), policy)(*arguments)
        errors.append(raised.value)
        raise raised.value

    async def reload():
        transport = httpx.ASGITransport(server, raise_app_exceptions=False)
        cookies = dict([LASTING.split("=")])
        async with httpx.AsyncClient(transport=transport, cookies=cookies) as reader:
            return {(await reader.get("https://wiki.test/")).status_code for _ in range(20)}

    assert asyncio.run(reload()) == {500} and flags == [True] + [False] * 19 and len(errors) == 20


@pytest.mark.parametrize("request_page", [through_wsgi, through_asgi])
def test_no_mutated_cookie_raises_or_gets_a_seen_page_flagged(request_page):
    genuine = request_page([LASTING], ("p", 1))[2][-1].split(";")[0].partition("=")[2]
    flags = 0
    for header in mutated_headers(random.Random(5), [genuine], 3000):
        include, passed, set_cookies = request_page([header], ("p", 1))
        sent = cookies_of(header)
        has_daily = "dp_pageviews" in dict(sent)
        assert include == (("dp_pageviews_ok", "1") in sent and not has_daily)
        assert not {"dp_pageviews", "dp_pageviews_ok"} & dict(cookies_of(passed or "")).keys()
        pages = set_cookies[-1].split(";")[0].split(".")[2]
        assert pages in (("x", genuine.split(".")[2]) if has_daily or include else ("",))
        flags += include
    assert flags > 0


def cookies_of(header):
    pairs = [part.split("=", 1) for part in header.replace(",", ";").split(";") if "=" in part]
    return [(name.strip(" \t"), value.strip(" \t")) for name, value in pairs]
