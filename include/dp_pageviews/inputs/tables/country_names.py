"""Countries by the names that people give them, present and past."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

from dp_pageviews.policy.countries import country_names
from dp_pageviews.storage import files

_ACCENTS = dict.fromkeys(range(0x300, 0x370))
_SPELLED_OUT = {"&": "and", "st": "saint"}
_NOT_UTF_8 = re.compile("[\udc80-\udcff]")


def code_of(name: str) -> str | None:
    """A name from a file in a legacy code page is known by its ASCII letters alone."""
    return _codes(only_ascii=bool(_NOT_UTF_8.search(name))).get(_plain(name))


@cache
def _codes(*, only_ascii: bool) -> Mapping[str, str]:
    codes = {}
    for code, name in _all_names():
        if only_ascii:
            name = name.encode("ascii", errors="ignore").decode()
        codes[_plain(name)] = code
    return codes


def _all_names() -> Iterator[tuple[str, str]]:
    import pycountry

    for country in pycountry.countries:
        for field in ("alpha_3", "numeric", "name", "official_name", "common_name"):
            if name := getattr(country, field, ""):
                yield country.alpha_2, name
    for code, name in country_names().items():
        yield code, code
        yield code, name
    others = files.read(Path(__file__).with_suffix(".toml")) or b""
    for code, names in tomllib.loads(others.decode()).items():
        for name in names:
            yield code, name


def _plain(name: str) -> str:
    """Returns a form that ignores letter case, accents, punctuation and articles."""
    unaccented = unicodedata.normalize("NFKD", name.casefold()).translate(_ACCENTS)
    words = re.findall(r"[^\W_]+|&", _NOT_UTF_8.sub("", unaccented))
    if len(words) > 1:
        words = [_SPELLED_OUT.get(word, word) for word in words if word != "the"]
    return "".join(words)
