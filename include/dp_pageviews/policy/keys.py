"""What identifies a page and a cell."""

import hashlib
import re

PAGE = ["project", "page_id"]
CELL = [*PAGE, "country"]
UNKNOWN_TITLE, UNKNOWN_COUNTRY = "-", "--"


def published_title(title: str) -> str:
    """Without the spaces and control characters that would break a line of the file."""
    return re.sub(r"[\x00-\x20\x7f]", "_", title)


def key_of(title: str) -> int | None:
    """Takes the place of a page id. If two titles share a key, they are counted as one page."""
    if title in (UNKNOWN_TITLE, ""):
        return None
    encoded = published_title(title).encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(encoded, digest_size=8).digest()) >> 1
