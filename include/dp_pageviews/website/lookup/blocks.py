"""The files of one block: counts by page, titles in order, items, and each country's ranks."""

import gzip
import math
import zlib
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dp_pageviews.dataset.tsv import top_rows

_COUNTS_PER_FILE = 1000
_TITLES_PER_FILE = 600
_ITEMS_PER_FILE = 3000
_TOP_PAGES = 50
_FIRST_RANKS = 500  # With the next, as in ranks.js.
_GROWTH_OF_RANKS = 4
_LINE_END = pa.scalar("\n")  # Made once: Arrow is slow to guess the type of a Python value.
_PAGE = ["page_title", "project", "page", "views_sum"]

Files = Iterator[tuple[str, pa.Buffer]]
Numbers = NDArray[np.int64]


class BlockFiles:
    """The files that are made from the rows of each day or period, which have a `page` key too."""

    def __init__(self, releases: Mapping[str, pa.Table]) -> None:
        releases = _with_known_ids(releases)
        self._releases = releases
        self.without_items = tuple(name for name in releases if not _has_items(releases[name]))
        self._lines = pa.concat_tables(_line_per_page(*each) for each in releases.items())
        names = ["page_title", "project", "page", "item_id"]
        self._pages = self._lines.group_by(names, use_threads=False).aggregate([("views", "sum")])
        self.count_files = max(1, math.ceil(sum(map(len, releases.values())) / _COUNTS_PER_FILE))
        self._with_items = self._pages.filter(pc.field("item_id") != "")
        self.item_files = math.ceil(len(self._with_items) / _ITEMS_PER_FILE)

    def __iter__(self) -> Files:
        pages = _joined(self._lines, ["project", "page"], " ")
        columns = ["project", "page", "page_title", "item_id", "release", "days", "counts"]
        yield from _by_hash("counts", pages, _joined(self._lines, columns), self.count_files)
        items = self._with_items
        yield from _by_hash(
            "items",
            items["item_id"].combine_chunks(),
            _joined(items, [*_PAGE, "item_id"]),
            self.item_files,
        )
        yield from self._titles()
        for name, rows in self._releases.items():
            columns = ["country_code", "project", "page", "page_title", "days", "count"]
            yield f"top/{name}.tsv.gz", _text_of(_joined(top_rows(rows, _TOP_PAGES), columns))
        yield from self._ranks()
        yield "countries.tsv.gz", self._countries()

    def _ranks(self) -> Files:
        """Each country's pages by their sums, so that a reader needs only the first files."""
        with_cells = [_with_cells(*each) for each in enumerate(self._releases.values())]
        rows = pa.concat_tables(with_cells).combine_chunks()
        codes = rows["country_code"].combine_chunks().dictionary_encode()
        country = codes.indices.to_numpy().astype(np.int64)
        pages = _Groups(country << 32 | _page_numbers(rows))
        newest = pages.last_rows()  # A page is listed under its newest title.
        fields = rows.select(["project", "page", "page_title"]).take(newest)
        fields = fields.append_column("cells", pages.joined(rows["cell"].combine_chunks()))
        lines = _joined(fields, fields.column_names)
        sums = pages.sums(rows["count"].to_numpy())
        # The groups are in the order of their countries.
        bounds = np.searchsorted(country[newest], np.arange(len(codes.dictionary) + 1))
        for code, (start, end) in zip(codes.dictionary.to_pylist(), pairwise(bounds), strict=True):
            largest_first = np.argsort(-sums[start:end], kind="stable")
            ranked = lines[start:end].take(largest_first)
            for part, some in enumerate(_growing_parts(ranked)):
                yield f"ranks/{code}-{part}.tsv.gz", _text_of(some)

    def _countries(self) -> pa.Buffer:
        """Returns the countries that have any row, for each day or period."""
        lines = []
        for name, rows in self._releases.items():
            codes = sorted(rows["country_code"].unique().to_pylist())
            lines.append(f"{name}\t{','.join(codes)}")
        return _text_of(pa.array(lines))

    def _titles(self) -> Files:
        pages = self._pages.append_column("key", search_key(self._pages["page_title"]))
        pages = pages.sort_by("key")
        keys = pages["key"].to_numpy()
        lines = _joined(pages, _PAGE)
        cuts = range(_TITLES_PER_FILE, len(keys), _TITLES_PER_FILE)
        first_keys = sorted({"", *(_separator(keys[n - 1], keys[n]) for n in cuts)})
        starts = np.searchsorted(keys, np.array(first_keys, object))  # One key lies in one file.
        for number, (start, end) in enumerate(zip(starts, [*starts[1:], len(keys)], strict=False)):
            yield f"titles/{number}.tsv.gz", _text_of(lines[start:end])
        yield "titles.txt.gz", _text_of(pa.array(first_keys))


class _Groups:
    """A group has the rows with one key, in their own order. The smallest key comes first.

    Each method returns one value for each group.
    """

    def __init__(self, keys: Numbers) -> None:
        self._order = np.argsort(keys, kind="stable")
        self._starts = np.flatnonzero(np.diff(keys[self._order], prepend=-1))
        self._bounds = np.append(self._starts, len(keys)).astype(np.int32)

    def first_rows(self) -> Numbers:
        return self._order[self._starts]

    def last_rows(self) -> Numbers:
        return self._order.take(self._bounds[1:] - 1)

    def sums(self, counts: Numbers) -> Numbers:
        return np.add.reduceat(counts[self._order], self._starts)

    def joined(self, cells: pa.Array) -> pa.Array:
        lists = pa.ListArray.from_arrays(self._bounds, cells.take(self._order))
        return pc.binary_join(lists, ",")


def compressed(text: pa.Buffer) -> bytes:
    return gzip.compress(text, 4, mtime=0)


def search_key(titles: pa.ChunkedArray) -> pa.ChunkedArray:
    """Drops letter case and accents. `searchKey` in titles.js must give the same."""
    plain = pc.replace_substring_regex(pc.utf8_normalize(titles, "NFKD"), "[\u0300-\u036f]", "")
    lower = pc.replace_substring(pc.utf8_lower(plain), "\u03c2", "\u03c3")  # Greek has two sigmas.
    return pc.utf8_trim(pc.replace_substring_regex(lower, "[_ ]+", " "), " /")


def _separator(before: str, key: str) -> str:
    """The shortest start of `key` that comes after `before`. Every search loads all of these."""
    return next((key[:size] for size in range(len(key)) if key[:size] > before), key)


def _has_items(rows: pa.Table) -> bool:
    return bool(pc.any(pc.not_equal(rows["item_id"], "")).as_py())


def _with_known_ids(releases: Mapping[str, pa.Table]) -> Mapping[str, pa.Table]:
    """A row without an id gets the id of the only page that has its title in the block."""
    lacks_id = pc.starts_with(pc.field("page"), "#")
    incomplete = [name for name, rows in releases.items() if rows.filter(lacks_id)]
    if not incomplete:
        return releases
    names = ["project", "page_title"]
    with_ids = pa.concat_tables(rows.select([*names, "page"]) for rows in releases.values())
    known = with_ids.filter(~lacks_id).group_by(names)
    known = known.aggregate([("page", "min"), ("page", "max")])
    known = known.filter(pc.field("page_min") == pc.field("page_max"))
    known_titles = _joined(known, names)
    completed = dict(releases)
    for name in incomplete:
        rows = releases[name]
        position = pc.index_in(_joined(rows, names), known_titles)
        page = pc.coalesce(known["page_min"].take(position), rows["page"])
        completed[name] = rows.drop_columns("page").append_column("page", page)
    return completed


def _with_cells(position: int, rows: pa.Table) -> pa.Table:
    cells = pc.binary_join_element_wise(str(position), _joined(rows, ["days", "count"], ":"), ":")
    names = ["country_code", "project", "page", "page_title", "count"]
    return rows.select(names).append_column("cell", cells)


def _growing_parts(lines: pa.Array) -> Iterator[pa.Array]:
    """The last part is never full, which tells a reader that it is the last."""
    start = 0
    size = _FIRST_RANKS
    while start <= len(lines):
        yield lines[start : start + size]
        start += size
        size *= _GROWTH_OF_RANKS


def _line_per_page(release: str, rows: pa.Table) -> pa.Table:
    pages = _Groups(_page_numbers(rows))
    fields = rows.select(["project", "page", "page_title", "item_id", "days"])
    fields = fields.take(pages.first_rows())
    cells = _joined(rows, ["country_code", "count"], ":")
    return (
        fields.append_column("release", pa.repeat(release, len(fields)))
        .append_column("counts", pages.joined(cells))
        .append_column("views", pa.array(pages.sums(rows["count"].to_numpy())))
    )


def _page_numbers(rows: pa.Table) -> Numbers:
    """Returns the number of each row's page. Pages are numbered as they first appear."""
    numbers: Numbers = _joined(rows, ["project", "page"]).dictionary_encode().indices.to_numpy()
    return numbers


def _by_hash(folder: str, keys: pa.Array, lines: pa.Array, number_of_files: int) -> Files:
    encoded = keys.dictionary_encode()
    distinct = encoded.dictionary.cast(pa.binary()).to_numpy(zero_copy_only=False)
    key: NDArray[np.int32] = encoded.indices.to_numpy()
    file = np.fromiter(map(zlib.crc32, distinct), np.int64)[key] % max(1, number_of_files)
    order = np.argsort(file << 32 | key, kind="stable")
    ends = np.searchsorted(file[order], np.arange(number_of_files + 1))
    lines = lines.take(order)
    for number in range(number_of_files):
        yield f"{folder}/{number}.tsv.gz", _text_of(lines[ends[number] : ends[number + 1]])


def _joined(rows: pa.Table, columns: list[str], separator: str = "\t") -> pa.Array:
    texts = (rows[name].cast(pa.string()) for name in columns)
    return pc.binary_join_element_wise(*texts, separator).combine_chunks()


def _text_of(lines: pa.Array) -> pa.Buffer:
    offsets = pa.array(np.array([0, len(lines)], np.int32))
    return pc.binary_join(pa.ListArray.from_arrays(offsets, lines), _LINE_END)[0].as_buffer()
