"""Reading the public list of pages: a sitemap, an index of them, a feed, a text file or a table."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from urllib.parse import unquote, urlsplit
from xml.etree import ElementTree

from dp_pageviews.errors import InputError
from dp_pageviews.policy.page_paths import LONGEST_TITLE, host_of, title_of
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.site.catalogues import is_catalogue, read_catalogue
from dp_pageviews.sources.site.page_list import Addresses, PageList
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location, resolve
from dp_pageviews.storage.user_files import encoding_of, unpacked

_MOST_BYTES = 100 << 20  # The sitemap protocol allows 50 MB in one file.
_MOST_DEPTH = 3
_MOST_NESTED = 100
_NOT_PAGES = ("image", "video", "source", "textInput", "content")
_CUT_SHORT = ("no element found", "unclosed token", "unclosed CDATA", "partial character")
_WEB_ADDRESS = re.compile(r"https?://", re.IGNORECASE)
_WITHOUT_SCHEME = re.compile(r"//[\w-]+(\.[\w-]+)+(:\d+)?/")
# Generators forget to escape an ampersand, and templates leave blank lines before the declaration.
_CDATA_OR_BARE_AMPERSAND = re.compile(
    rb"(?s)(<!\[CDATA\[.*?\]\]>)|&(?!\x00|(?:amp|lt|gt|quot|apos|#\d+|#x[0-9A-Fa-f]+);)"
)
_BEFORE_DECLARATION = re.compile(rb"\A(?:\xef\xbb\xbf)?\s+")
_SAMPLE_BYTES = 4096


def read_page_list(settings: Settings, site: SiteSettings) -> PageList:
    most = settings.input.max_pages
    content = _content_of(site.pages)
    if is_catalogue(content):
        return read_catalogue(site.pages, most)
    listed = islice(_addresses_in(settings, site, site.pages, content, depth=0), most + 1)
    addresses = [_with_scheme(site, address) for address in listed]
    if any(len(address) > LONGEST_TITLE for address in addresses):
        raise InputError(f"{site.pages} lists an address of over {LONGEST_TITLE:,} characters.")
    if not addresses:
        raise InputError(f"{site.pages} lists no page (site.pages).")
    if len(addresses) > most:
        raise InputError(f"{site.pages} lists over {most:,} pages (input.max_pages).")
    _refuse_shared_paths(site, addresses)
    return Addresses(addresses)


def _with_scheme(site: SiteSettings, address: str) -> str:
    if _WITHOUT_SCHEME.match(address):
        return f"https:{address}"
    is_bare = not address.startswith("/") and not _WEB_ADDRESS.match(address)
    return f"https://{address}" if is_bare and _is_own(site, f"https://{address}") else address


def _refuse_shared_paths(site: SiteSettings, addresses: Sequence[str]) -> None:
    """Unless site.hosts names both hosts, which says that they serve the same pages."""
    if site.hosts:
        return
    paths = defaultdict(list)
    for address in addresses:
        host = host_of(address)
        if host:
            paths[host.removeprefix("www.")].append(address)
    if len(paths) < 2:
        return
    first_hosts: dict[str, str] = {}
    for host, listed in paths.items():
        for path in map(title_of, listed):
            if first_hosts.setdefault(path, host) != host:
                raise InputError(
                    f"{site.pages} lists {path} for both {first_hosts[path]} and {host}, and they "
                    "would count as one page. Name the hosts to count in site.hosts. To count "
                    "them apart, give each a home of its own."
                )


def _addresses_in(
    settings: Settings, site: SiteSettings, file: Location, content: bytes, depth: int
) -> Iterator[str]:
    encoding = encoding_of(content)
    if not content[:_SAMPLE_BYTES].decode(encoding, errors="ignore").lstrip().startswith("<"):
        yield from _lines_of(site, file, content, encoding)
        return
    for kind, address in _links_in(file, content):
        if kind != "sitemapindex":
            yield address
        elif depth >= _MOST_DEPTH:
            raise InputError(f"{file} is an index that leads back to itself.")
        else:
            child = _sitemap_named(settings, site, file, _with_scheme(site, address))
            yield from _addresses_in(settings, site, child, _content_of(child), depth + 1)


def _links_in(file: Location, content: bytes) -> Iterator[tuple[str, str]]:
    """Gives each page's address, with the kind of the file. Images and videos are no pages."""
    inside: list[str] = []
    for event, element in _elements_of(file, content):
        if event == "start":
            inside.append(_name_of(element))
            if inside[0] not in ("urlset", "sitemapindex", "rss", "RDF", "feed"):
                raise InputError(f"{file} is not a sitemap.")
            if len(inside) > _MOST_NESTED:
                raise InputError(f"{file} is nested over {_MOST_NESTED} deep, so it is no sitemap.")
            continue
        is_link = inside.pop() in ("loc", "link") and not any(n in _NOT_PAGES for n in inside)
        if is_link and (address := _address_of(element)):
            yield inside[0], address
        element.clear()


def _elements_of(file: Location, content: bytes) -> Iterator[tuple[str, ElementTree.Element]]:
    content = _BEFORE_DECLARATION.sub(b"", content)
    content = _CDATA_OR_BARE_AMPERSAND.sub(lambda found: found[1] or b"&amp;", content)
    try:
        yield from ElementTree.iterparse(io.BytesIO(content), ("start", "end"))
    except ElementTree.ParseError as error:
        if str(error).startswith(_CUT_SHORT):
            raise InputError(f"{file} is cut short. Write or download it again.") from None
        raise InputError(f"{file} is not a valid sitemap: {error}.") from None
    except (ValueError, LookupError):
        raise InputError(f"{file} has an encoding that cannot be read. Save it as UTF-8.") from None


def _address_of(link: ElementTree.Element) -> str:
    """An `alternate` is an Atom entry's own page, or a sitemap's page in another language."""
    if "href" in link.attrib:
        return link.attrib["href"].strip() if link.get("rel", "alternate") == "alternate" else ""
    return (link.text or "").strip()


def _sitemap_named(
    settings: Settings, site: SiteSettings, index: Location, address: str
) -> Location:
    """A copy beside the index is preferred. An index cannot lead to any other file of ours."""
    if not (_WEB_ADDRESS.match(str(index)) and _WEB_ADDRESS.match(address)):
        url = urlsplit(address)
        path = unquote(url.path) + (f"?{url.query}" if url.query else "")
        parts = [part for part in path.split("/") if part.strip(".")]
        for start in range(len(parts)):
            copy = index.parent / "/".join(parts[start:])
            if copy != index and files.exists(copy):
                return copy
    if not _WEB_ADDRESS.match(address):
        raise InputError(f"{index} names the sitemap {address}, which is not beside it.")
    if not _is_own(site, address):
        raise InputError(
            f"{index} names a sitemap on {host_of(address)}, which is another site. To allow that, "
            "add the host to site.sitemap_hosts."
        )
    return resolve(address, settings.storage_options)


def _is_own(site: SiteSettings, address: str) -> bool:
    own = {site.name.lower(), *site.hosts, *site.sitemap_hosts, host_of(str(site.pages))} - {""}
    host = host_of(address)
    return any(f".{host}".endswith(f".{name.removeprefix('www.')}") for name in own)


def _lines_of(site: SiteSettings, file: Location, content: bytes, encoding: str) -> Iterator[str]:
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"{file} is not UTF-8 text. Save it as UTF-8.") from None
    for number, line in enumerate(map(str.strip, re.split(r"\r\n?|\n", text)), start=1):
        if line.startswith("/") or _WEB_ADDRESS.match(_with_scheme(site, line)):
            yield line
        elif line and not line.startswith("#"):
            raise InputError(f"Line {number} of {file} does not start with / or with https://.")


def _content_of(file: Location) -> bytes:
    stored = files.read_start(file, _MOST_BYTES + 1)
    if stored is None:
        raise InputError(f"The list of pages is missing: {file} (site.pages).")
    content = unpacked(io.BytesIO(stored), file).read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise InputError(f"{file} is over {_MOST_BYTES >> 20} MB. Use a sitemap index.")
    return content


def _name_of(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]
