"""WSGI and ASGI middleware: the application gets a flag and its time, and never the cookie."""

import math
import re
import sys
from collections.abc import Awaitable, Callable, Iterable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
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

# A server's own error page has no cookie, so each reload of a failing page would be flagged again.
# The middleware therefore sends this one, and then lets the exception go on to the server.
_ERROR_PAGE = b"Internal Server Error"
_ERROR_HEADERS = [("Content-Type", "text/plain"), ("Content-Length", str(len(_ERROR_PAGE)))]


@dataclass(frozen=True)
class CookiePolicy:
    """The filter's settings: its secret, its k, and how its cookie is sent."""

    secret: bytes = field(repr=False)
    name: str = "dp_pageviews"
    domain: str | Sequence[str] | None = None
    """Such as wikipedia.org, so that one bound spans all language editions. Or several."""
    secure: bool = True
    k: int = MAX_PAGES
    require_cookie: bool = False
    clock: Callable[[], datetime] = lambda: datetime.now(UTC)

    def __post_init__(self) -> None:
        check_arguments(self.secret, self.k)
        if not all(
            re.fullmatch(r"[\w.-]+", text, re.ASCII) for text in (self.name, *self._domains)
        ):
            raise ValueError("A cookie's name and domain take only letters, digits and . _ -")

    @property
    def _domains(self) -> Sequence[str]:
        return [self.domain] if self.domain and isinstance(self.domain, str) else self.domain or ()

    def _domain_for(self, host: str | None) -> str | None:
        """The widest that the host lies in. A browser drops a cookie that names any other."""
        if not host:
            return self._domains[0] if len(self._domains) == 1 else None
        name = "." + host.split(",")[0].strip().partition(":")[0].lower()
        fitting = (d for d in self._domains if name.endswith("." + d.lower().lstrip(".")))
        return min(fitting, key=len, default=None)

    def apply(
        self, header: str, page: Page | None, host: str | None = None, now: datetime | None = None
    ) -> tuple[bool, str, str | None]:
        """The flag, the Cookie header without our cookie, and the Set-Cookie value if any."""
        # Some servers join repeated Cookie headers with a comma.
        pattern = rf"(?:^|[;,])[ \t]*{re.escape(self.name)}[ \t]*=([^;,]*)"
        ours = sorted({value.strip(" \t") for value in re.findall(pattern, header)})
        others = re.sub(pattern, "", header).lstrip(";, ")
        if page is None:
            return False, others, None
        now, domain = now or self.clock(), self._domain_for(host)
        # Two cookies of this name that disagree make one malformed value.
        cookie = ";".join(ours) if ours else None
        result = annotate(
            cookie, *page, now=now, secret=self.secret, k=self.k, require_cookie=self.require_cookie
        )
        attributes = [
            f"{self.name}={result.cookie}",
            f"Expires={format_datetime(result.expires, usegmt=True)}",
            # Takes precedence, and holds on a device whose clock is wrong.
            f"Max-Age={math.ceil((result.expires - now).total_seconds())}",
            "Path=/; HttpOnly; SameSite=Lax",
            *([f"Domain={domain}"] if domain else []),
            *(["Secure"] if self.secure else []),
        ]
        return result.include, others, "; ".join(attributes)


@dataclass(frozen=True)
class WSGIMiddleware:
    """`page_of` gives a request's (project, page id), or None if it is not a pageview."""

    app: WSGIApplication
    page_of: Callable[[WSGIEnvironment], Page | None]
    policy: CookiePolicy

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        header = environ.pop("HTTP_COOKIE", "")
        host = environ.get("HTTP_X_FORWARDED_HOST") or environ.get("HTTP_HOST")
        page, now = self.page_of(environ), self.policy.clock()
        environ[INCLUDE_KEY], others, set_cookie = self.policy.apply(header, page, host, now)
        environ[TIME_KEY] = now.astimezone(UTC)
        if others:
            environ["HTTP_COOKIE"] = others

        def respond(status: str, headers: list[tuple[str, str]], exc_info: Any = None, /) -> Any:
            sent = _with_cookie(headers, set_cookie) if set_cookie else headers
            return start_response(status, sent, exc_info)

        if not environ[INCLUDE_KEY]:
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
        named, now = {name.lower(): value for name, value in _text(headers)}, self.policy.clock()
        host = named.get("x-forwarded-host") or named.get("host")
        include, others, set_cookie = self.policy.apply(cookies.decode("latin-1"), page, host, now)
        if others:
            headers.append((b"cookie", others.encode("latin-1")))

        has_started = False

        async def respond(message: Message) -> None:
            nonlocal has_started
            has_started |= message["type"] == "http.response.start"
            if set_cookie and message["type"] == "http.response.start":
                sent = _with_cookie(_text(message.get("headers", ())), set_cookie)
                message = {**message, "headers": _encoded(sent)}
            await send(message)

        added = {"headers": headers, INCLUDE_KEY: include, TIME_KEY: now.astimezone(UTC)}
        try:
            return await self.app({**scope, **added}, receive, respond)
        finally:
            if include and not has_started:
                start = {"status": 500, "headers": _encoded(_ERROR_HEADERS)}
                await respond({"type": "http.response.start", **start})
                await respond({"type": "http.response.body", "body": _ERROR_PAGE})


def _with_cookie(headers: Headers, set_cookie: str) -> Headers:
    return [*unshared(headers), ("Set-Cookie", set_cookie)]


def _text(headers: Iterable[tuple[bytes, bytes]]) -> Headers:
    return [(name.decode("latin-1"), value.decode("latin-1")) for name, value in headers]


def _encoded(headers: Headers) -> list[tuple[bytes, bytes]]:
    return [(name.lower().encode("latin-1"), value.encode("latin-1")) for name, value in headers]
