"""Reading a list of pages that is a table of ids and titles."""

import io
import re
import unicodedata

from dp_pageviews.errors import InputError
from dp_pageviews.inputs.tables.opening import open_table
from dp_pageviews.policy.page_paths import LONGEST_TITLE
from dp_pageviews.sources.site.page_list import Catalogue
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.user_files import encoding_of

_SPELLINGS = {"id": ("id", "page_id", "item_id"), "title": ("title", "page_title", "name")}
_HEADER = re.compile(r"(?i)\s*(sep=.\s+)?[^<#/\n\r]*(?<![a-z])(id|title)(?![a-z])")
_NOT_UTF_8 = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def is_catalogue(content: bytes) -> bool:
    start = io.TextIOWrapper(io.BytesIO(content), encoding_of(content), errors="ignore").read(1000)
    return content.startswith(b"PAR1") or bool(_HEADER.match(start))


def read_catalogue(file: Location, most: int) -> Catalogue:
    titles: dict[str, str] = {}
    with open_table(file, _SPELLINGS, list(_SPELLINGS)) as table:
        for place, (page, written) in table.rows:
            title = unicodedata.normalize("NFC", " ".join(_CONTROL.sub(" ", written).split()))
            if _NOT_UTF_8.search(page + title):
                raise InputError(f"{file} is not UTF-8 text. Save it as UTF-8.")
            if not page or not title:
                raise InputError(f"{file}, {place}: a page needs both an id and a title.")
            if len(title) > LONGEST_TITLE:
                raise InputError(
                    f"{file}, {place}: the title has over {LONGEST_TITLE:,} characters."
                )
            if titles.setdefault(page, title) != title:
                raise InputError(f"{file}, {place}: this id is listed before, with another title.")
            if len(titles) > most:
                raise InputError(f"{file} lists over {most:,} pages (input.max_pages).")
    if not titles:
        raise InputError(f"{file} lists no page (site.pages).")
    return Catalogue(titles)
