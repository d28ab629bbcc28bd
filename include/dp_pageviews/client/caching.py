"""Keeping a response that sets the cookie out of shared caches, which would hand it to others."""

import re
from collections.abc import Iterable

Headers = list[tuple[str, str]]

# A proxy or a CDN obeys these ahead of Cache-Control.
_FOR_PROXIES = re.compile(r"(?i)surrogate-control|edge-control|x-accel-expires|.*-cache-control")
_DIRECTIVE = re.compile(r'(?:[^,"]|"[^"]*")+')
_SHARING = {"public", "private", "s-maxage", "proxy-revalidate"}


def unshared(headers: Iterable[tuple[str, str]]) -> Headers:
    """The same headers, except that only the reader's own browser may keep the response."""
    kept = []
    directives = ["private"]
    for name, value in headers:
        if name.lower() == "cache-control":
            found = (directive.strip() for directive in _DIRECTIVE.findall(value))
            directives += [d for d in found if d and d.partition("=")[0].lower() not in _SHARING]
        elif not _FOR_PROXIES.fullmatch(name):
            kept.append((name, value))
    return [*kept, ("Cache-Control", ", ".join(directives))]
