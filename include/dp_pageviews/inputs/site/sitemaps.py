"""Reading the public list of pages: a sitemap, a sitemap index, or a text file of paths."""

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from itertools import islice
from urllib.parse import unquote, urlsplit
from xml.etree import ElementTree

from dp_pageviews.errors import InputError
from dp_pageviews.inputs.file_formats import DECOMPRESSION_ERRORS
from dp_pageviews.inputs.site.page_list import PageList
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location, resolve

_MOST_BYTES = 200 << 20  # The sitemap protocol allows 50 MB in one file.
_MOST_DEPTH = 3
_WEB_ADDRESS = re.compile(r"https?://", re.IGNORECASE)


def read_page_list(settings: Settings, site: SiteSettings) -> PageList:
    most = settings.input.max_pages
    addresses = list(islice(_addresses_in(site.pages, depth=0), most + 1))
    if not addresses:
        raise InputError(f"{site.pages} lists no page (site.pages).")
    if len(addresses) > most:
        raise InputError(f"{site.pages} lists over {most:,} pages (input.max_pages).")
    return PageList(addresses)


def _addresses_in(file: Location, depth: int) -> Iterator[str]:
    text = _text_of(file).strip()
    if not text.startswith("<"):
        yield from _lines_of(file, text)
        return
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{file} is not a valid sitemap: {error}.") from None
    if _name_of(root) not in ("urlset", "sitemapindex") or depth > _MOST_DEPTH:
        raise InputError(f"{file} is not a sitemap, or is an index that leads back to itself.")
    # Only an entry's own <loc> is a page. Those of its images and videos lie deeper.
    for element in (child for entry in root for child in entry if _name_of(child) == "loc"):
        if not (address := (element.text or "").strip()):
            continue
        if _name_of(root) == "urlset":
            yield address
        else:
            yield from _addresses_in(_sitemap_named(file, address), depth + 1)


def _sitemap_named(index: Location, address: str) -> Location:
    """A copy beside the index is preferred. An index cannot lead to any other file of ours."""
    if not (_WEB_ADDRESS.match(str(index)) and _WEB_ADDRESS.match(address)):
        parts = [part for part in unquote(urlsplit(address).path).split("/") if part.strip(".")]
        for start in range(len(parts)):
            copy = index.parent / "/".join(parts[start:])
            if copy != index and files.exists(copy):
                return copy
    if not _WEB_ADDRESS.match(address):
        raise InputError(f"{index} names the sitemap {address}, which is not beside it.")
    return resolve(address, {})


def _lines_of(file: Location, text: str) -> Iterator[str]:
    for number, line in enumerate(map(str.strip, re.split(r"\r\n?|\n", text)), start=1):
        if line.startswith("/") or _WEB_ADDRESS.match(line):
            yield line
        elif line and not line.startswith("#"):
            raise InputError(f"Line {number} of {file} does not start with / or with https://.")


def _text_of(file: Location) -> str:
    if (content := files.read(file)) is None:
        raise InputError(f"The list of pages is missing: {file} (site.pages).")
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise InputError(f"{file} is over {_MOST_BYTES >> 20} MB. Use a sitemap index.")
        return content.decode(_encoding_of(content))
    except (UnicodeDecodeError, LookupError):
        raise InputError(f"{file} is not UTF-8 text. Save it as UTF-8.") from None
    except DECOMPRESSION_ERRORS:
        raise InputError(f"{file} is damaged.") from None


def _encoding_of(content: bytes) -> str:
    declared = re.match(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", content, re.IGNORECASE)
    if declared:
        return declared[1].decode()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-8-sig"


def _name_of(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]
