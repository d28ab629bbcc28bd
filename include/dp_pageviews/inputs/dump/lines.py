"""The dump's lines: `project title page_id access total hours`. The id may be null or absent."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dp_pageviews.dataset import titles
from dp_pageviews.privacy.buckets import TEXT

LINES = pa.schema(
    {
        "project": TEXT,
        "page_id": pa.int64(),  # Or the title's key.
        "views": pa.int64(),
        "title": pa.binary(),  # As it is written.
        "listed_id": pa.int64(),  # Kept only where pages go by title.
    }
)
_HEAD, _TAIL = r"^[A-Za-z0-9._-]+ [^ ]+", r"[a-z-]+ -?\d{1,15} [^ ]+ *$"


def parse(text: bytes, max_length: int, tally: Counter[str], *, by_title: bool) -> pa.Table:
    """The lines that name a page. Counts all lines in `tally`, and those with each fault."""
    lines = pc.split_pattern(pa.array([text], pa.binary()), b"\n").values
    tally["long"] += pc.max(pc.binary_length(lines)).as_py() > max_length
    has_id = pc.match_substring_regex(lines, rf"{_HEAD} \d{{1,18}} {_TAIL}")
    others = lines.filter(pc.invert(has_id))
    no_id = others.filter(pc.match_substring_regex(others, rf"{_HEAD} (null )?{_TAIL}"))
    blank = pc.match_substring_regex(others, "^ *$").true_count
    tally.update(lines=len(lines) - blank, bad=len(others) - len(no_id) - blank)
    named = _columns(lines.filter(has_id), has_id=True)
    if by_title:
        bare = pc.replace_substring_regex(no_id, rf"({_HEAD}) null ({_TAIL})", rb"\1 \2")
        named = _keyed_on_title(pa.concat_tables([named, _columns(bare, has_id=False)]))
    tally["negative"] += pc.less(named["views"], 0).combine_chunks().true_count
    return named


def _columns(lines: pa.Array, *, has_id: bool) -> pa.Table:
    fields = pc.split_pattern(lines, b" ")
    first = fields.offsets.to_numpy()[:-1]

    def field(number: int) -> pa.Array:
        return fields.values.take(first + number)

    no_ids = pa.nulls(len(lines), pa.int64())
    page_id = field(2).cast(pa.int64()) if has_id else no_ids
    project = field(0).view(pa.string()).dictionary_encode()
    views = field(3 + has_id).cast(pa.int64())
    return _runs_summed(pa.table([project, page_id, views, field(1), no_ids], schema=LINES))


def _runs_summed(lines: pa.Table) -> pa.Table:
    """A title's lines for each access method lie together, and need not all cross the shuffle."""
    if len(lines) < 2 or pc.min(lines["views"]).as_py() < 0:
        return lines
    keys = (lines["project"].chunk(0).indices, lines["page_id"].fill_null(-1), lines["title"])
    is_new = np.any([np.asarray(pc.not_equal(key[1:], key[:-1])) for key in keys], axis=0)
    starts = np.append(0, np.flatnonzero(is_new) + 1)
    sums = np.add.reduceat(lines["views"].to_numpy(), starts)
    return lines.take(starts).set_column(2, "views", [sums])


def _keyed_on_title(lines: pa.Table) -> pa.Table:
    keys = pa.array(
        (titles.key_of(titles.from_dump(t)) for t in lines["title"].to_pylist()), pa.int64()
    )
    columns = [lines["project"], keys, lines["views"], lines["title"], lines["page_id"]]
    return pa.table(columns, schema=LINES).filter(keys.is_valid())
