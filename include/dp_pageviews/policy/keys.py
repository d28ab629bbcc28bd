"""What identifies a page and a cell."""

import hashlib
import re
import unicodedata

PAGE = ["project", "page_id"]
CELL = [*PAGE, "country"]
UNKNOWN_TITLE = "-"
UNKNOWN_COUNTRY = "--"
_QUOTED_AS_CSV = re.compile(r'"((?:[^"]|"")*)"')
_QUOTED_BY_SPARK = re.compile(r'"((?:[^"\\]|\\.)*)"')


def published_title(title: str) -> str:
    """Replaces the spaces and control characters that would break a line of the file."""
    return re.sub(r"[\x00-\x20\x7f]", "_", title)


def unescaped_title(title: str) -> str:
    """Some of Wikimedia's files had a title quoted by Spark, and then again by a CSV writer."""
    if (quoted := _QUOTED_AS_CSV.fullmatch(title)) and '"' in quoted[1]:
        title = quoted[1].replace('""', '"')
    if (quoted := _QUOTED_BY_SPARK.fullmatch(title)) and '"' in quoted[1]:
        title = re.sub(r'\\(["\\])', r"\1", quoted[1])
    return title


def normal_title(title: str) -> str:
    """The form in which titles are compared. Unicode can write a letter such as é in two ways."""
    return unicodedata.normalize("NFC", title).replace(" ", "_")


def key_of(title: str) -> int | None:
    """Takes the place of a page id. If two titles share a key, they are counted as one page."""
    if title in (UNKNOWN_TITLE, ""):
        return None
    encoded = published_title(title).encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(encoded, digest_size=8).digest()) >> 1
