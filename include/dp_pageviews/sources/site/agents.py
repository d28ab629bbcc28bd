"""Telling browsers from bots, by the user agent alone."""

import json
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from dp_pageviews.storage import files

_BROWSER = re.compile(r"Mozilla/|Opera/|Lynx/|E?Links|w3m/|Dillo/|NetSurf/")
_LONGEST_AGENT = 1000
# A bot that is in no list still names itself, or says where to read about it. Cubot makes phones.
_ANY_BOT = re.compile(
    r"(?i)(?<!cu)bot(?:[/;)-]|$)|crawl|spider|https?://|\bcompatible;(?! ?(?:MSIE|Konqueror))"
)
_ANDROID_BUILD = re.compile(r" Build/[\w.]+")  # The list has the build of some real phones.
_PATTERNS_AT_ONCE = 25


def is_browser(agent: str) -> bool:
    if len(agent) > _LONGEST_AGENT or not _BROWSER.match(agent):
        return False
    text = _ANDROID_BUILD.sub("", agent)
    return not any(pattern.search(text) for pattern in (_ANY_BOT, *_listed_bots()))


@cache
def _listed_bots() -> list[re.Pattern[str]]:
    """The package is not imported, since it cannot read its own list under an ASCII locale."""
    package = find_spec("crawleruseragents")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("crawleruseragents")
    listed = files.read(Path(package.origin).with_name("crawler-user-agents.json"))
    patterns = [bot["pattern"] for bot in json.loads(listed or b"")]
    starts = range(0, len(patterns), _PATTERNS_AT_ONCE)
    return [re.compile("|".join(patterns[n : n + _PATTERNS_AT_ONCE])) for n in starts]
