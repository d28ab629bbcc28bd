"""The dump's lines: `project title page_id access total hours`. The id may be null or absent."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dp_pageviews.policy.keys import key_of, published_title
from dp_pageviews.privacy.buckets import TEXT

LINES = pa.schema(
    {
        "project": TEXT,
        "page_id": pa.int64(),  # Or the title's key.
        "views": pa.int64(),
        "title": pa.binary(),  # As it is written.
        "listed_id": pa.null(),  # The id, only where pages go by title.
    }
)
_QUOTED = re.compile(r'(?s)"(.*\\".*)"')
_PROJECT = r"^[A-Za-z0-9._-]+$"
_ACCESS = r"^[a-z-]+$"
_TOTAL = r"^-?\d{1,15}$"
_ID_DIGITS = 18


class Words:
    def __init__(self, text: bytes) -> None:
        self._text = text + b"\n"
        letters = np.frombuffer(self._text, np.uint8)
        ends = np.flatnonzero((letters == ord(" ")) | (letters == ord("\n")))
        last = np.flatnonzero(letters[ends] == ord("\n"))
        self._edges = np.append(-1, ends).astype(np.int32)  # Word n lies between n and n + 1.
        self.first = np.append(0, last[:-1] + 1)
        """The number of each line's first word."""
        self.longest_line = int((ends[last] - self._edges[self.first]).max()) - 1

        # Spaces at a line's end leave empty words, which do not count. Others spoil the line.
        empty = np.flatnonzero(np.diff(self._edges) == 1)
        line = np.searchsorted(last, empty)
        self.counts = last + 1 - self.first - np.bincount(line, minlength=len(last))
        self.is_well_spaced = np.ones(len(last), bool)
        self.is_well_spaced[line[empty < (self.first + self.counts)[line]]] = False

    def take(self, numbers: NDArray[Any]) -> pa.Array:
        """Returns the words. Their numbers must rise, since Arrow sees the text cut around each."""
        offsets = np.zeros(2 * len(numbers) + 1, np.int32)
        offsets[1::2] = self._edges[numbers] + 1
        offsets[2::2] = self._edges[numbers + 1]
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self._text)]
        pieces = pa.Array.from_buffers(pa.binary(), 2 * len(numbers), buffers)
        return pieces.take(np.arange(1, len(pieces), 2))


def parse(text: bytes, max_length: int, tally: Counter[str], *, by_title: bool) -> pa.Table:
    """The lines that name a page. Counts all lines in `tally`, and those with each fault."""
    words = Words(text)
    shaped = words.is_well_spaced & ((words.counts == 5) | (words.counts == 6))
    first = words.first[shaped]
    has_six = words.counts[shaped] == 6
    project, is_project = _matching(words.take(first), _PROJECT)
    _, is_access = _matching(words.take(first + 2 + has_six), _ACCESS)
    total, is_total = _matching(words.take(first + 3 + has_six), _TOTAL)
    third = words.take(first + 2).view(pa.string())
    has_id = has_six & np.asarray(pc.ascii_is_decimal(third))
    has_id &= pc.binary_length(third).to_numpy() <= _ID_DIGITS
    is_sound = is_project & is_access & is_total
    is_sound &= has_id | ~has_six | np.asarray(pc.equal(third, "null"))

    lines = np.count_nonzero(words.counts)
    tally.update(lines=lines, bad=lines - np.count_nonzero(is_sound))
    tally["long"] += words.longest_line > max_length

    ids = np.full(len(first), -1)
    ids[has_id] = third.filter(has_id).cast(pa.int64()).to_numpy()
    views = total.dictionary.cast(pa.int64()).to_numpy()[total.indices.to_numpy()]
    kept = is_sound if by_title else is_sound & has_id
    named = _runs_summed(project.filter(kept), ids[kept], views[kept], words.take(first[kept] + 1))
    named = _keyed_on_title(named) if by_title else named
    tally["negative"] += pc.less(named["views"], 0).combine_chunks().true_count
    return named


def _matching(words: pa.Array, pattern: str) -> tuple[pa.DictionaryArray, NDArray[np.bool_]]:
    """Matches words that repeat, trying each only once. One that does not match becomes 0."""
    encoded = words.dictionary_encode()
    matches = pc.match_substring_regex(encoded.dictionary, pattern)
    distinct = pc.if_else(matches, encoded.dictionary, b"0").cast(pa.string())
    return (
        pa.DictionaryArray.from_arrays(encoded.indices, distinct, safe=False),
        np.asarray(matches)[encoded.indices.to_numpy()],
    )


def _runs_summed(
    project: pa.DictionaryArray, ids: NDArray[Any], views: NDArray[Any], title: pa.Array
) -> pa.Table:
    """A title's lines for each access method lie together, and need not all cross the shuffle."""
    is_new = np.ones(len(ids), bool)
    if len(ids) and views.min() >= 0:
        is_new[1:] = (np.diff(ids) != 0) | (np.diff(project.indices.to_numpy()) != 0)
        is_new[1:] |= np.asarray(pc.not_equal(title[1:], title[:-1]))
    starts = np.flatnonzero(is_new)
    columns = [
        project.take(starts).dictionary_decode().dictionary_encode(),  # Without the unused.
        pa.array(ids[starts], mask=ids[starts] < 0),
        np.add.reduceat(views, starts),
        title.take(starts),
        pa.nulls(len(starts)),
    ]
    return pa.table(columns, schema=LINES)


def _keyed_on_title(lines: pa.Table) -> pa.Table:
    keys = pa.array((key_of(title_from_dump(t)) for t in lines["title"].to_pylist()), pa.int64())
    columns = [lines["project"], keys, lines["views"], lines["title"], lines["page_id"]]
    return pa.table(columns, LINES.names).filter(keys.is_valid())


def title_from_dump(written: bytes) -> str:
    """Spark's CSV writer wraps a title that holds a quote, and escapes quotes and backslashes."""
    title = written.decode(errors="replace")
    if quoted := _QUOTED.fullmatch(title):
        title = re.sub(r'\\(["\\])', r"\1", quoted[1])
    return published_title(title)
