"""What identifies a page of a site, however its address is spelled."""

import hashlib
import posixpath
import re
import unicodedata
from contextlib import suppress
from urllib.parse import parse_qsl, quote, unquote, urlsplit

import idna

_ORIGIN = re.compile(r"^https?://[^/?#]*", re.IGNORECASE)
_INDEX_FILE = re.compile(r"/index\.(html?|php)$")
_TITLE_AND_ID = re.compile(r"(.*) \[([0-9]{1,16})\]")
KEY_IN_TOTALS = f"/.*|{_TITLE_AND_ID.pattern}"
_NUMBER = re.compile(r"0|[1-9][0-9]{0,14}")
_SESSION = re.compile(r"(?i);(j|php)?sess(ion)?id=[^/?#;]*")
_TRACKING = re.compile(
    r"(?i)(utm|pk|mtm|matomo|piwik|mc|hsa|at)_\w+|(g|d|fb|ms|ms?k|tw|tt|y)cl(k?id|src)|[gw]braid"
    r"|gad_\w+|srsltid|igshid|li_fat_id|mkt_tok|_ga|_gl|_hs\w+|vero_\w+|(j|php)sess(ion)?id"
)
LONGEST_TITLE = 2048
"""In characters. A sitemap allows no longer address."""
_ID_BITS = 53  # JavaScript and R read such a number exactly.

Query = tuple[tuple[str, str], ...]


def title_of(address: str) -> str:
    """Returns the address without its host, and with nothing that would break a line."""
    target = "/" + _ORIGIN.sub("", address).partition("#")[0].removeprefix("/")
    return re.sub(r"[\s\x00-\x1f\x7f]", lambda found: quote(found[0]), target)


def without_host(target: str) -> str:
    return _ORIGIN.sub("", target, 1) or ("/" if target else "")


def parts_of(target: str) -> tuple[str, Query]:
    path, _, query = without_host(target).partition("#")[0].partition("?")
    path = unicodedata.normalize("NFC", unquote(path, errors="backslashreplace"))
    if path.startswith("/") or query:
        path = _INDEX_FILE.sub("", posixpath.normpath("/" + path.lstrip("/"))) or "/"
    return path, tuple(sorted(set(parse_qsl(query, keep_blank_values=True)))) if query else ()


def id_of(path: str, query: Query) -> int:
    """It depends on the address alone, so a page keeps its id when the list changes."""
    text = "\n".join([path, *("=".join(pair) for pair in query)])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> (64 - _ID_BITS)


def page_id_of(address: str) -> int:
    return id_of(*parts_of(title_of(address)))


def key_in_totals(page_id: int, title: str) -> str:
    """A path gives its page's id. A catalogue's title does not, so the id is written after it."""
    is_path = title == title_of(title) and page_id_of(title) == page_id
    return title if is_path else f"{title} [{page_id}]"


def page_in_totals(key: str) -> tuple[int, str]:
    """Returns the id and the title. No path has a space."""
    if found := _TITLE_AND_ID.fullmatch(key):
        return int(found[2]), found[1]
    return page_id_of(key), key


def id_in_catalogue(text: str) -> int:
    """A number stands for itself, if every reader of our files can hold it."""
    if _NUMBER.fullmatch(text):
        return int(text)
    return id_of(text, ())


def other_spelling(path: str) -> str:
    """Many servers give a page both with the ending .html and without it."""
    return path.removesuffix(".html") if path.endswith(".html") else f"{path}.html"


def host_of(address: str) -> str:
    """Returns the host, without its port. Empty for a path."""
    if origin := _ORIGIN.match(address):
        with suppress(ValueError):
            return ascii_host(urlsplit(origin[0]).hostname or "")
    return ""


def ascii_host(host: str) -> str:
    if not host.isascii():
        with suppress(UnicodeError):
            return idna.encode(host, uts46=True).decode()
    return host


def without_tracking(address: str) -> str:
    """Drops a session's id, and the parameters that only say where a link was shown."""
    path, mark, query = _SESSION.sub("", address).partition("?")
    query, hash_mark, fragment = query.partition("#")
    pairs = query.split("&")
    kept = [pair for pair in pairs if not _TRACKING.fullmatch(pair.partition("=")[0])]
    return path + (mark if kept else "") + "&".join(kept) + hash_mark + fragment
