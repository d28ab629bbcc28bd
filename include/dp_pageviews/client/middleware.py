"""WSGI and ASGI middleware: the application gets a flag and its time, and never the cookies."""

import math
import re
import sys
from collections.abc import Awaitable, Callable, Iterable, Iterator, MutableMapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from dp_pageviews.client.caching import Headers, unshared
from dp_pageviews.client.filter import MAX_PAGES, annotate, check_arguments

INCLUDE_KEY = "dp_pageviews.include"
TIME_KEY = "dp_pageviews.time"
"""Log this as the view's time. A later one could put the flag in the next day."""

Page = tuple[str, int]
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
ASGIApplication = Callable[[Message, Receive, Send], Awaitable[None]]

# The lasting cookie shows that a device keeps cookies. Its value is the same for everyone.
_LASTING_SUFFIX = "_ok"
_LASTING_VALUE = "1"
_LASTING_AGE = timedelta(days=400)  # The longest that browsers allow.

# A server's own error page has no cookie, so each reload of a failing page would be flagged again.
# The middleware therefore sends this one, and then lets the exception go on to the server.
_ERROR_PAGE = b"Internal Server Error"
_ERROR_HEADERS = [("Content-Type", "text/plain"), ("Content-Length", str(len(_ERROR_PAGE)))]


@dataclass(frozen=True)
class Decision:
    """What the filter does with one request."""

    include: bool
    other_cookies: str
    """The Cookie header without the filter's two cookies."""
    set_cookies: tuple[str, ...] = ()


@dataclass(frozen=True)
class CookiePolicy:
    """The filter's settings: its secret, its k, and how its cookies are sent."""

    secret: bytes = field(repr=False)
    _: KW_ONLY
    domain: str | Sequence[str]
    """Such as wikipedia.org, so that one bound spans all its hosts. Of several, each has its k."""
    name: str = "dp_pageviews"
    secure: bool = True
    k: int = MAX_PAGES
    require_cookie: bool = False
    """Use no lasting cookie. Then no device's first view of a day is flagged."""
    clock: Callable[[], datetime] = lambda: datetime.now(UTC)

    def __post_init__(self) -> None:
        check_arguments(self.secret, self.k)
        if not self.domain:
            raise ValueError(
                'domain is required, such as "example.org". Without it, each host name of a site '
                "would give a device another k pages."
            )
        for text in (self.name, *self._domains):
            if not re.fullmatch(r"[\w.-]+", text, re.ASCII):
                raise ValueError("A cookie's name and domain take only letters, digits and . _ -")
        if self.name.lower().startswith("__host-"):
            raise ValueError("name must not start with __Host-, since the cookie has a domain.")

    @property
    def _domains(self) -> list[str]:
        domains = [self.domain] if isinstance(self.domain, str) else self.domain
        return [domain.lower().lstrip(".") for domain in domains]

    def _domain_for(self, host: str) -> str | None:
        """Return the widest domain that the host lies in, or None if it lies in none."""
        name = "." + host.split(",")[0].strip().partition(":")[0].lower()
        fitting = [domain for domain in self._domains if name.endswith("." + domain)]
        return min(fitting, key=len, default=None)

    def apply(
        self, header: str, page: Page | None, *, host: str, origin: str, now: datetime
    ) -> Decision:
        """Decide on a request from its Cookie, Host and Origin headers, each empty if absent."""
        lasting_name = self.name + _LASTING_SUFFIX
        daily_values, others = _take_cookie(self.name, header)
        lasting_values, others = _take_cookie(lasting_name, others)
        domain = self._domain_for(host)
        if page is None or domain is None:
            return Decision(include=False, other_cookies=others)

        # A browser holds our cookies back when another site posts a form to us. A new daily cookie
        # would replace the one that it has, and so give the device another k pages.
        is_cross_site = bool(origin) and self._domain_for(origin.partition("://")[2]) != domain
        if is_cross_site and not daily_values and not lasting_values:
            return Decision(include=False, other_cookies=others)

        # Two cookies of this name that disagree make one malformed value.
        cookie = ";".join(sorted(daily_values)) if daily_values else None
        keeps_cookies = _LASTING_VALUE in lasting_values
        result = annotate(
            cookie,
            *page,
            now=now,
            secret=self.secret,
            k=self.k,
            keeps_cookies=keeps_cookies,
            require_cookie=self.require_cookie,
        )
        set_cookies = []
        # The lasting cookie is not renewed. So where a proxy passes only one Set-Cookie header,
        # the lasting cookie cannot keep displacing the daily one.
        if not keeps_cookies and not self.require_cookie:
            lasting = f"{lasting_name}={_LASTING_VALUE}"
            set_cookies.append(self._set_cookie(lasting, domain, now, now + _LASTING_AGE))
        daily = f"{self.name}={result.cookie}"
        set_cookies.append(self._set_cookie(daily, domain, now, result.expires))
        return Decision(result.include, others, tuple(set_cookies))

    def _set_cookie(self, cookie: str, domain: str, now: datetime, expires: datetime) -> str:
        """Both cookies have the same scope, so that a browser accepts and sends both or neither."""
        attributes = [
            cookie,
            f"Expires={format_datetime(expires.astimezone(UTC), usegmt=True)}",
            # Takes precedence, and holds on a device whose clock is wrong.
            f"Max-Age={math.ceil((expires - now).total_seconds())}",
            "Path=/; HttpOnly; SameSite=Lax",
            f"Domain={domain}",
        ]
        if self.secure:
            attributes.append("Secure")
        return "; ".join(attributes)


def _take_cookie(name: str, header: str) -> tuple[set[str], str]:
    """Return the values of the cookies with this name, and the Cookie header without them."""
    # Some servers join repeated Cookie headers with a comma.
    pattern = rf"(?:^|[;,])[ \t]*{re.escape(name)}[ \t]*=([^;,]*)"
    values = {value.strip(" \t") for value in re.findall(pattern, header)}
    return values, re.sub(pattern, "", header).lstrip(";, ")


@dataclass(frozen=True)
class WSGIMiddleware:
    """`page_of` gives a request's (project, page id), or None if it is not a pageview."""

    app: WSGIApplication
    page_of: Callable[[WSGIEnvironment], Page | None]
    policy: CookiePolicy

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        header = environ.pop("HTTP_COOKIE", "")
        host = environ.get("HTTP_X_FORWARDED_HOST") or environ.get("HTTP_HOST", "")
        origin = environ.get("HTTP_ORIGIN", "")
        page = self.page_of(environ)
        now = self.policy.clock()
        decision = self.policy.apply(header, page, host=host, origin=origin, now=now)
        environ[INCLUDE_KEY] = decision.include
        environ[TIME_KEY] = now.astimezone(UTC)
        if decision.other_cookies:
            environ["HTTP_COOKIE"] = decision.other_cookies

        def respond(status: str, headers: list[tuple[str, str]], exc_info: Any = None, /) -> Any:
            if decision.set_cookies:
                headers = _with_cookies(headers, decision.set_cookies)
            return start_response(status, headers, exc_info)

        if not decision.include:
            return self.app(environ, respond)
        try:
            body = self.app(environ, respond)
        except Exception as error:
            body = _raising(error)
        return body if isinstance(body, list | tuple) else _BodyOrErrorPage(body, respond)


@dataclass(frozen=True)
class _BodyOrErrorPage:
    body: Iterable[bytes]
    start_response: StartResponse

    def __iter__(self) -> Iterator[bytes]:
        has_started = False
        try:
            for chunk in self.body:
                has_started |= bool(chunk)
                yield chunk
        except Exception:
            if not has_started:
                self.start_response("500 Internal Server Error", _ERROR_HEADERS, sys.exc_info())
                yield _ERROR_PAGE
            raise

    def close(self) -> None:
        if hasattr(self.body, "close"):
            self.body.close()


def _raising(error: Exception) -> Iterator[bytes]:
    yield from ()
    raise error


@dataclass(frozen=True)
class ASGIMiddleware:
    """As WSGIMiddleware, but `page_of` is given the scope."""

    app: ASGIApplication
    page_of: Callable[[Message], Page | None]
    policy: CookiePolicy

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] not in ("http", "websocket"):
            return await self.app(scope, receive, send)
        headers = [(name, value) for name, value in scope["headers"] if name.lower() != b"cookie"]
        cookies = b"; ".join(value for name, value in scope["headers"] if name.lower() == b"cookie")
        page = self.page_of({**scope, "headers": headers}) if scope["type"] == "http" else None
        named = {name.lower(): value for name, value in _text(headers)}
        host = named.get("x-forwarded-host") or named.get("host", "")
        now = self.policy.clock()
        decision = self.policy.apply(
            cookies.decode("latin-1"), page, host=host, origin=named.get("origin", ""), now=now
        )
        if decision.other_cookies:
            headers.append((b"cookie", decision.other_cookies.encode("latin-1")))

        has_started = False

        async def respond(message: Message) -> None:
            nonlocal has_started
            has_started |= message["type"] == "http.response.start"
            if decision.set_cookies and message["type"] == "http.response.start":
                sent = _with_cookies(_text(message.get("headers", ())), decision.set_cookies)
                message = {**message, "headers": _encoded(sent)}
            await send(message)

        added = {"headers": headers, INCLUDE_KEY: decision.include, TIME_KEY: now.astimezone(UTC)}
        try:
            return await self.app({**scope, **added}, receive, respond)
        finally:
            if decision.include and not has_started:
                start = {"status": 500, "headers": _encoded(_ERROR_HEADERS)}
                await respond({"type": "http.response.start", **start})
                await respond({"type": "http.response.body", "body": _ERROR_PAGE})


def _with_cookies(headers: Headers, set_cookies: Iterable[str]) -> Headers:
    return unshared(headers) + [("Set-Cookie", value) for value in set_cookies]


def _text(headers: Iterable[tuple[bytes, bytes]]) -> Headers:
    return [(name.decode("latin-1"), value.decode("latin-1")) for name, value in headers]


def _encoded(headers: Headers) -> list[tuple[bytes, bytes]]:
    return [(name.lower().encode("latin-1"), value.encode("latin-1")) for name, value in headers]
