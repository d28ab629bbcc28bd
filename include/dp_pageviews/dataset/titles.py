"""Titles as they are published, and as keys for the days that have no page ids."""

import hashlib
import re

import pyarrow as pa

UNKNOWN = "-"
_BREAKS_A_LINE = re.compile(r"[\x00-\x20\x7f]")
_QUOTED = re.compile(r'(?s)"(.*\\".*)"')


def from_dump(written: bytes) -> str:
    """Spark's CSV writer wraps a title that holds a quote, and escapes quotes and backslashes."""
    title = written.decode(errors="replace")
    if quoted := _QUOTED.fullmatch(title):
        title = re.sub(r'\\(["\\])', r"\1", quoted[1])
    return _BREAKS_A_LINE.sub("_", title)


def key_of(title: str) -> int | None:
    """Stands in for the page id. Should two titles share one, they are counted as one page."""
    if title in (UNKNOWN, ""):
        return None
    published = _BREAKS_A_LINE.sub("_", title).encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(published, digest_size=8).digest()) >> 1


def keys_of(titles: pa.DictionaryArray) -> pa.Array:
    return pa.array(map(key_of, titles.dictionary.to_pylist()), pa.int64()).take(titles.indices)
