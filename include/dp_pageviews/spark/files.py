"""Naming files to Spark, and naming them back to the user when Spark cannot read them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

from dp_pageviews.errors import InputError

_DAMAGE = re.compile(
    r"org\.apache\.parquet|org\.xerial\.snappy|luben\.zstd|compress\.bzip2|ChecksumException"
    r"|datasources\.parquet\.Vectorized"
)
_PASSING = re.compile("OutOfMemoryError|No space left|Input/output error|FileNotFoundException")
_FILE = re.compile(r"while reading file file://(\S+?)\.?\s")


def literal_path(path: Path) -> str:
    """Hadoop would take brackets and stars for a pattern, and no scheme for its default one."""
    return "file://" + re.sub(r"[\[\]{}*?\\]", r"\\\g<0>", str(path))


@contextmanager
def naming_damaged_files(source: Path) -> Iterator[None]:
    """Spark's own message may quote values, so only the file's name is passed on."""
    try:
        yield
    except Exception as error:
        text = str(error)
        if not _DAMAGE.search(text) or _PASSING.search(text):
            raise
        named = _FILE.search(text)
        raise InputError(f"{unquote(named[1]) if named else source} is damaged.") from None
