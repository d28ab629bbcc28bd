"""WSGI and ASGI middleware: the application gets one boolean, and never sees the cookie."""

import math
import re
from collections.abc import Awaitable, Callable, Iterable, MutableMapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import format_datetime
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from dp_pageviews.client.filter import MAX_PAGES, annotate, check_arguments

INCLUDE_KEY = "dp_pageviews.include"

Page = tuple[str, int]
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
ASGIApplication = Callable[[Message, Receive, Send], Awaitable[None]]


@dataclass(frozen=True)
class CookiePolicy:
    secret: bytes = field(repr=False)
    name: str = "dp_pageviews"
    domain: str | None = None
    """Such as wikipedia.org, so that one bound spans all language editions."""
    secure: bool = True
    k: int = MAX_PAGES
    require_cookie: bool = False
    clock: Callable[[], datetime] = lambda: datetime.now(UTC)

    def __post_init__(self) -> None:
        check_arguments(self.secret, self.k)
        if not all(
            re.fullmatch(r"[\w.-]+", text, re.ASCII) for text in (self.name, self.domain or ".")
        ):
            raise ValueError("A cookie's name and domain take only letters, digits and . _ -")

    def apply(self, header: str, page: Page | None) -> tuple[bool, str, str | None]:
        """The flag, the Cookie header without our cookie, and the Set-Cookie value if any."""
        # Some servers join repeated Cookie headers with a comma.
        pattern = rf"(?:^|[;,])\s*{re.escape(self.name)}\s*=([^;,]*)"
        ours = sorted({value.strip() for value in re.findall(pattern, header)})
        others = re.sub(pattern, "", header).lstrip(";, ")
        if page is None:
            return False, others, None
        now = self.clock()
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
            *([f"Domain={self.domain}"] if self.domain else []),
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
        environ[INCLUDE_KEY], others, set_cookie = self.policy.apply(header, self.page_of(environ))
        if others:
            environ["HTTP_COOKIE"] = others

        def respond(status: str, headers: list[tuple[str, str]], exc_info: Any = None, /) -> Any:
            added = [("Set-Cookie", set_cookie)] if set_cookie else []
            return start_response(status, [*headers, *added], exc_info)

        return self.app(environ, respond)


@dataclass(frozen=True)
class ASGIMiddleware:
    """Likewise, with the scope in place of the environ."""

    app: ASGIApplication
    page_of: Callable[[Message], Page | None]
    policy: CookiePolicy

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] not in ("http", "websocket"):
            return await self.app(scope, receive, send)
        headers = [(name, value) for name, value in scope["headers"] if name.lower() != b"cookie"]
        cookies = b"; ".join(value for name, value in scope["headers"] if name.lower() == b"cookie")
        page = self.page_of({**scope, "headers": headers}) if scope["type"] == "http" else None
        include, others, set_cookie = self.policy.apply(cookies.decode("latin-1"), page)
        if others:
            headers.append((b"cookie", others.encode("latin-1")))

        async def respond(message: Message) -> None:
            if set_cookie and message["type"] == "http.response.start":
                added = (b"set-cookie", set_cookie.encode())
                message = {**message, "headers": [*message.get("headers", ()), added]}
            await send(message)

        return await self.app({**scope, "headers": headers, INCLUDE_KEY: include}, receive, respond)
