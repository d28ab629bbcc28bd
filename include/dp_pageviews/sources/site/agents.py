"""Telling browsers from bots, and one kind of device from another, by the user agent alone."""

import json
import re
from collections import defaultdict
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from dp_pageviews.policy.totals import DEVICES
from dp_pageviews.storage import files

_BROWSER = re.compile(r"Mozilla/|Opera/|Lynx/|E?Links|w3m/|Dillo/|NetSurf/")
_LONGEST_AGENT = 1000
# A bot that is in no list still names itself, or says where to read about it. Cubot makes phones.
_ANY_BOT = re.compile(
    r"(?<!cu)bot(?:[/;)-]|$)|crawl|spider|https?://|\bcompatible;(?! ?(?:msie|konqueror))"
)
_ANDROID_BUILD = re.compile(r" Build/[\w.]+")  # The list has the build of some real phones.
_KEY_LENGTH = 4
_CLASS_OR_GROUP = re.compile(r"\\.|\[[^\]]*\]|\([^()]*\)|\{[^}]*\}|.[?*]")
_COMPUTERS = {
    *("Windows", "Mac OS X", "Chrome OS", "Linux", "Ubuntu", "Debian", "Fedora", "Arch Linux"),
    *("Linux Mint", "openSUSE", "FreeBSD", "OpenBSD", "NetBSD"),
}
_TELEVISION = re.compile(r"TV|AFT[A-Z]|CrKey|Xbox|PlayStation|Nintendo|OculusBrowser")


def is_browser(agent: str) -> bool:
    if len(agent) > _LONGEST_AGENT or not _BROWSER.match(agent):
        return False
    text = _ANDROID_BUILD.sub("", agent)
    if _ANY_BOT.search(text.lower()):
        return False
    listed = _listed_bots()
    keys = {"", *(text[start : start + _KEY_LENGTH] for start in range(len(text)))}
    return not any(bot.search(text) for key in keys & listed.keys() for bot in listed[key])


def device_of(agent: str) -> int:
    """Returns its place in DEVICES. An iPad that asks for desktop pages looks like a Mac."""
    from ua_parser import parse_os

    system = parse_os(agent[:_LONGEST_AGENT])
    family = system.family if system else ""
    if _TELEVISION.search(agent):
        device = "other"
    elif "iPad" in agent or "Tablet;" in agent or (family == "Android" and "Mobi" not in agent):
        device = "tablet"
    elif "Mobi" in agent or family == "iOS":
        device = "phone"
    else:
        device = "computer" if family in _COMPUTERS else "other"
    return DEVICES.index(device)


@cache
def _listed_bots() -> dict[str, list[re.Pattern[str]]]:
    """By a few characters that each match has, so that an agent is tried against only a few.

    The package is not imported, since it cannot read its own list under an ASCII locale.
    """
    package = find_spec("crawleruseragents")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("crawleruseragents")
    listed = files.read(Path(package.origin).with_name("crawler-user-agents.json"))
    bots = defaultdict(list)
    for bot in json.loads(listed or b""):
        bots[_key_of(bot["pattern"])].append(re.compile(bot["pattern"]))
    return dict(bots)


def _key_of(pattern: str) -> str:
    """It is empty if no characters are sure to be in a match."""
    plain = _CLASS_OR_GROUP.sub("^", pattern)
    words = re.findall(rf"[\w ]{{{_KEY_LENGTH}}}", plain)
    return words[-1] if words and not re.search(r"[|()]", plain) else ""
