"""The filter, and the cookie that is its only memory.

A cookie is `1.DAY.HASHES.CHECK`: the format's version, the UTC day, a 16-bit keyed hash for each
flagged page, and a keyed check of the rest. Every device has the same key on one day, so the value
is a function of the set of pages alone and identifies nothing else.
"""

import hmac
import re
from collections.abc import Set
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

from dp_pageviews.client.projects import project_name

MAX_PAGES = 10
_MOST_PAGES = 100
_SPENT = "x"  # In place of the hashes: flag nothing more today.
_COOKIE = re.compile(
    rf"1\.([0-9]{{8}})\.({_SPENT}|(?:[0-9a-f]{{4}}){{0,{_MOST_PAGES}}})\.[0-9a-f]{{8}}"
)


@dataclass(frozen=True)
class Annotation:
    """Whether a view is counted, and the cookie to send back."""

    include: bool
    cookie: str
    expires: datetime


def annotate(
    cookie: str | None,
    project: str,
    page_id: int,
    *,
    now: datetime,
    secret: bytes,
    k: int = MAX_PAGES,
    keeps_cookies: bool = False,
    require_cookie: bool = False,
) -> Annotation:
    """Returns whether a view counts, and the cookie to send back.

    A client that refuses cookies would be flagged on every view. So a view that comes without the
    day's cookie is flagged only if `keeps_cookies` says that a lasting cookie came with it.
    With `require_cookie`, only the day's cookie will do.

    Raises ValueError if `now` has no time zone, or if `secret` or `k` is unfit.
    """
    check_arguments(secret, k)
    if now.utcoffset() is None:
        raise ValueError("now must be an aware datetime.")
    today = now.astimezone(UTC).date()
    day, seen = (today, frozenset()) if cookie is None else _read(cookie, today, secret)
    page = _keyed_hash(secret, day, f"page {project_name(project)} {page_id}")[:4]

    include = False
    can_remember = cookie is not None or (keeps_cookies and not require_cookie)
    if can_remember and day == today and seen is not None and len(seen) < k and page not in seen:
        include = True
        seen = seen | {page}
    return Annotation(
        include, _write(day, seen, secret), datetime.combine(day + timedelta(days=1), time(), UTC)
    )


def check_arguments(secret: bytes, k: int) -> None:
    if not isinstance(secret, bytes) or not secret:
        raise ValueError("secret must be bytes, and not empty.")
    if not 1 <= k <= _MOST_PAGES:
        raise ValueError(f"k must be from 1 to {_MOST_PAGES}.")


def _read(cookie: str, today: date, secret: bytes) -> tuple[date, Set[str] | None]:
    """The cookie's day and hashes. One that cannot be trusted has used up today: None."""
    parts = _COOKIE.fullmatch(cookie) if isinstance(cookie, str) else None
    if parts is None:
        return today, None
    try:
        day = date.fromisoformat(parts[1])
    except ValueError:
        return today, None
    seen = None if parts[2] == _SPENT else frozenset(re.findall("....", parts[2]))
    # A server whose clock is ahead may have started tomorrow; its cookie must survive this one.
    if not hmac.compare_digest(cookie, _write(day, seen, secret)) or (day - today).days > 1:
        return today, None
    return (today, frozenset()) if day < today else (day, seen)


def _write(day: date, seen: Set[str] | None, secret: bytes) -> str:
    body = f"1.{day:%Y%m%d}.{_SPENT if seen is None else ''.join(sorted(seen))}"
    return f"{body}.{_keyed_hash(secret, day, f'cookie {body}')[:8]}"


def _keyed_hash(secret: bytes, day: date, text: str) -> str:
    key = hmac.digest(secret, day.isoformat().encode(), "sha256")
    return hmac.digest(key, text.encode(errors="surrogatepass"), "sha256").hex()
