"""Naming files to Spark, and naming them back to the user when Spark cannot read them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from dp_pageviews.errors import InputError, PipelineError
from dp_pageviews.storage.locations import Location, as_uri

_DAMAGE = re.compile(
    r"org\.apache\.parquet|org\.xerial\.snappy|luben\.zstd|compress\.bzip2|ChecksumException"
    r"|datasources\.parquet\.Vectorized"
)
_PASSING = re.compile(
    r"OutOfMemoryError|No space left|Input/output error|FileNotFoundException|TimeoutException"
    "|ConnectException|SocketException|BlockMissing|AccessControl|AccessDenied|RemoteException|ServiceUnavailable"
)
_FILE = re.compile(
    r"(?:while reading file|Checksum error:|Could not read footer for file:?) (\w+:/\S+?)\.?\s"
)
_CAUSES = {
    "ChecksumException": "does not match the .crc file beside it. If that is stale, remove it",
    r"LogicalType\.getSetField": "has a column of a type that is too new for Spark's own reader",
    "long overflow": "has a time that is too large for the unit of its column",
    "BrotliCodec|LzoCodec": "has a compression that Spark cannot read",
    "Relative path in absolute URI": "has a colon in a file's name, which Hadoop cannot read",
    "Illegal Parquet type|column cannot be converted": (
        "has a column of a type that Spark cannot read"
    ),
}


def literal_path(path: Location) -> str:
    """Hadoop would take brackets and stars for a pattern, and no scheme for its default one."""
    return re.sub(r"[\[\]{}*?\\]", r"\\\g<0>", as_uri(path))


@contextmanager
def naming_damaged_files(source: Location | str) -> Iterator[None]:
    """Explains a failure of Spark's own reader.

    Its message may quote values, so only the file is passed on.
    """
    try:
        yield
    except PipelineError:
        raise
    except Exception as error:
        text = str(error)
        cause = next((words for sign, words in _CAUSES.items() if re.search(sign, text)), None)
        if not (cause or _DAMAGE.search(text)) or _PASSING.search(text):
            raise
        named = _FILE.search(text)
        file = re.sub("^file:/+", "/", unquote(named[1])) if named else source
        raise InputError(f"{file} {cause or 'is damaged'}.") from None
