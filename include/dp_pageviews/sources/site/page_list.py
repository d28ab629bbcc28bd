"""The public list of a site's pages, and matching a request to one of them."""

import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Mapping, Set
from functools import cached_property
from urllib.parse import quote, unquote

import pyarrow as pa

from dp_pageviews.policy.keys import normal_title
from dp_pageviews.policy.page_paths import (
    Query,
    host_of,
    id_in_catalogue,
    id_of,
    other_spelling,
    page_id_of,
    parts_of,
    title_of,
    without_host,
    without_tracking,
)
from dp_pageviews.settings import SiteSettings

_DEFAULT_DOCUMENT = re.compile(r"/(default|index)\.(aspx?|html?)$")


class PageList(ABC):
    ids: list[int]
    """In ascending order."""
    titles: list[str]
    hosts: Set[str] = frozenset()

    @property
    @abstractmethod
    def has_queries(self) -> bool:
        """Whether what follows a question mark can matter."""

    @abstractmethod
    def position_of(self, target: str) -> int | None:
        """Returns the place in the list of the page that `target` names."""

    def position_on_iis(self, target: str) -> int | None:
        return self.position_of(target)

    def own_hosts(self, site: SiteSettings) -> tuple[str, ...]:
        """Returns the hosts whose views count."""
        bare = {host.removeprefix("www.") for host in (site.name.lower(), *self.hosts)}
        return site.hosts or (*bare, *(f"www.{host}" for host in bare))

    def as_table(self, project: str) -> pa.Table:
        """Returns the pages in the shape of the dump's.

        A site has no public totals and no item ids.
        """
        return pa.table(
            {
                "project": pa.repeat(project, len(self.ids)),
                "page_id": pa.array(self.ids, pa.int64()),
                "public_views": pa.repeat(0, len(self.ids)),
                "title": self.titles,
                "item_id": pa.repeat("", len(self.ids)),
            }
        )


class Catalogue(PageList):
    """Pages that are known by an id, which must be written exactly as it is listed."""

    def __init__(self, titles: Mapping[str, str]) -> None:
        listed = sorted((id_in_catalogue(text), text) for text in titles)
        self.ids = [page_id for page_id, _ in listed]
        self.titles = [titles[text] for _, text in listed]
        self._positions = {text: position for position, (_, text) in enumerate(listed)}

    @property
    def has_queries(self) -> bool:
        return True

    def position_of(self, target: str) -> int | None:
        return self._positions.get(target)

    def ids_of(self, title: str) -> list[int]:
        """`title` may be a key of the totals. One that is not listed gets an id of its own."""
        listed = list(zip(self.ids, self.titles, strict=True))
        by_title = [page for page, text in listed if normal_title(text) == normal_title(title)]
        by_key = [page for page, text in listed if f"{text} [{page}]" == title]
        return by_title or by_key or [id_of(title, ())]


class Addresses(PageList):
    """Spellings of one address are one page: `/a`, `/a/`, `/%61` and `/a/index.html`."""

    def __init__(self, addresses: Collection[str]) -> None:
        self.hosts = {host_of(address) for address in addresses} - {""}
        listed: dict[int, tuple[str, tuple[str, Query]]] = {}
        self._parameters: dict[str, set[str]] = defaultdict(set)
        for title in sorted({title_of(without_tracking(address)) for address in addresses}):
            path, query = parts_of(title)
            listed.setdefault(id_of(path, query), (title, (path, query)))
            if query:
                self._parameters[path].update(name for name, _ in query)
        self.ids = sorted(listed)
        self.titles = [listed[page_id][0] for page_id in self.ids]
        self._positions = {listed[page_id][1]: n for n, page_id in enumerate(self.ids)}
        self._positions_of_titles = {title: n for n, title in enumerate(self.titles)}

    @property
    def has_queries(self) -> bool:
        return bool(self._parameters)

    def position_of(self, target: str) -> int | None:
        """A query parameter matters only if the list has it for that path."""
        position = self._positions_of_titles.get(without_host(target))
        if position is not None:  # Most requests are spelled as listed, and this is quicker.
            return position
        path, query = parts_of(without_tracking(target))
        position = self._position(path, query)
        return self._position(other_spelling(path), query) if position is None else position

    def _position(self, path: str, query: Query) -> int | None:
        names = self._parameters.get(path, ())
        return self._positions.get((path, tuple(pair for pair in query if pair[0] in names)))

    def position_on_iis(self, target: str) -> int | None:
        """IIS ignores letter case, logs its default document, and writes a space as a plus."""
        position = self.position_of(target)
        if position is not None:
            return position
        folded = self._as_on_iis.position_of(_folded(target))
        return None if folded is None else self._positions_by_folded_id[self._as_on_iis.ids[folded]]

    @cached_property
    def _as_on_iis(self) -> "Addresses":
        return Addresses(list(map(_folded, self.titles)))

    @cached_property
    def _positions_by_folded_id(self) -> dict[int, int]:
        return {page_id_of(_folded(title)): n for n, title in enumerate(self.titles)}


def _folded(target: str) -> str:
    path, mark, query = without_host(without_tracking(target)).partition("?")
    path = _DEFAULT_DOCUMENT.sub("/", unquote(path).lower().replace("+", " "))
    return quote(path) + mark + query.lower()
