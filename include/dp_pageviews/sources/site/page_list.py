"""The public list of a site's pages, and matching a request to one of them."""

from collections import defaultdict
from collections.abc import Collection

import pyarrow as pa

from dp_pageviews.policy.page_paths import Query, host_of, id_of, other_spelling, parts_of, title_of


class PageList:
    """Spellings of one address are one page: `/a`, `/a/`, `/%61` and `/a/index.html`."""

    def __init__(self, addresses: Collection[str]) -> None:
        self.hosts = {host_of(address) for address in addresses} - {""}
        titles: dict[int, str] = {}
        self._parameters: dict[str, set[str]] = defaultdict(set)
        for title in sorted({title_of(address) for address in addresses}):
            path, query = parts_of(title)
            titles.setdefault(id_of(path, query), title)
            if query:
                self._parameters[path].update(name for name, _ in query)
        self.ids = sorted(titles)
        self.titles = [titles[page_id] for page_id in self.ids]
        self._positions = {parts_of(title): n for n, title in enumerate(self.titles)}

    @property
    def has_queries(self) -> bool:
        return bool(self._parameters)

    def position_of(self, target: str) -> int | None:
        """A query parameter matters only if the list has it for that path."""
        path, query = parts_of(target)
        position = self._position(path, query)
        return self._position(other_spelling(path), query) if position is None else position

    def _position(self, path: str, query: Query) -> int | None:
        names = self._parameters.get(path, ())
        return self._positions.get((path, tuple(pair for pair in query if pair[0] in names)))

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
