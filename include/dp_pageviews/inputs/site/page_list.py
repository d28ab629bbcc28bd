"""The public list of a site's pages, and matching a request to one of them."""

import hashlib
import posixpath
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from urllib.parse import parse_qsl, quote, unquote

import pyarrow as pa

_ORIGIN = re.compile(r"^https?://[^/?#]*", re.IGNORECASE)
_INDEX_FILE = re.compile(r"/index\.(html?|php)$")
_ID_BITS = 53  # JavaScript and R read such a number exactly.

Query = tuple[tuple[str, str], ...]


class PageList:
    """Spellings of one address are one page: `/a`, `/a/`, `/%61` and `/a/index.html`."""

    def __init__(self, addresses: Iterable[str]) -> None:
        titles: dict[int, str] = {}
        self._parameters: dict[str, set[str]] = defaultdict(set)
        for title in sorted({_title_of(address) for address in addresses}):
            path, query = _parts_of(title)
            titles.setdefault(_id_of(path, query), title)
            if query:
                self._parameters[path].update(name for name, _ in query)
        self.ids = sorted(titles)
        self.titles = [titles[page_id] for page_id in self.ids]
        self._positions = {_parts_of(title): n for n, title in enumerate(self.titles)}

    @property
    def has_queries(self) -> bool:
        return bool(self._parameters)

    def position_of(self, target: str) -> int | None:
        """A query parameter matters only if the list has it for that path."""
        path, query = _parts_of(target)
        names = self._parameters.get(path, ())
        return self._positions.get((path, tuple(pair for pair in query if pair[0] in names)))

    def as_table(self, project: str) -> pa.Table:
        """In the shape of the dump's pages. A site has no public totals and no item ids."""
        return pa.table(
            {
                "project": pa.repeat(project, len(self.ids)),
                "page_id": pa.array(self.ids, pa.int64()),
                "public_views": pa.repeat(0, len(self.ids)),
                "title": self.titles,
                "item_id": pa.repeat("", len(self.ids)),
            }
        )


def _title_of(address: str) -> str:
    """As listed, but without its host, and with nothing that would break a line of the file."""
    target = "/" + _ORIGIN.sub("", address).partition("#")[0].removeprefix("/")
    return re.sub(r"[\s\x00-\x1f\x7f]", lambda found: quote(found[0]), target)


def _parts_of(target: str) -> tuple[str, Query]:
    without_host = _ORIGIN.sub("", target, 1) or ("/" if target else "")
    path, _, query = without_host.partition("#")[0].partition("?")
    path = unicodedata.normalize("NFC", unquote(path, errors="backslashreplace"))
    if path.startswith("/") or query:
        path = _INDEX_FILE.sub("", posixpath.normpath("/" + path.lstrip("/"))) or "/"
    return path, tuple(sorted(set(parse_qsl(query, keep_blank_values=True)))) if query else ()


def _id_of(path: str, query: Query) -> int:
    """It depends on the address alone, so a page keeps its id when the list changes."""
    text = "\n".join([path, *("=".join(pair) for pair in query)])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> (64 - _ID_BITS)
