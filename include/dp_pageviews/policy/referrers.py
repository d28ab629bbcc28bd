"""The public list of referrers. It is never learnt from traffic.

It has no site whose readers are mostly in one protected country, since a count of that site would
be a count of that country.
"""

import re
from collections.abc import Collection, Mapping, Sequence

from dp_pageviews.policy.page_paths import host_of

DIRECT = "Direct"
OTHER = "Other"
REFERRERS: dict[str, tuple[str, ...]] = {
    "Bing": ("bing.com",),
    "Bluesky": ("bsky.app",),
    "Brave Search": ("search.brave.com",),
    "ChatGPT": ("chatgpt.com", "chat.openai.com"),
    "Claude": ("claude.ai",),
    "DuckDuckGo": ("duckduckgo.com",),
    "Ecosia": ("ecosia.org",),
    "Facebook": ("facebook.com", "fb.com", "fb.me"),
    "Gemini": ("gemini.google.com",),
    "GitHub": ("github.com",),
    "Gmail": ("mail.google.com", "gm.android.google.com"),
    "Google": ("google.com",),
    "Hacker News": ("news.ycombinator.com",),
    "Instagram": ("instagram.com",),
    "LinkedIn": ("linkedin.com", "lnkd.in"),
    "Perplexity": ("perplexity.ai",),
    "Pinterest": ("pinterest.com",),
    "Reddit": ("reddit.com",),
    "Stack Overflow": ("stackoverflow.com", "stackexchange.com"),
    "Threads": ("threads.com", "threads.net"),
    "TikTok": ("tiktok.com",),
    "Wikipedia": ("wikipedia.org",),
    "X": ("x.com", "t.co", "twitter.com"),
    "Yahoo": ("yahoo.com",),
    "YouTube": ("youtube.com", "youtu.be"),
}
"""Each domain stands for its subdomains too. The longest that fits a host applies."""
OF_PROTECTED_COUNTRIES = re.compile(
    r"(^|\.)(baidu|sogou|so|weibo|zhihu|qq|douyin|bilibili|yandex|ya|vk|coccoc|zalo|aparat|eitaa)"
    r"\.[a-z.]+$"
)
_NATIONAL_DOMAIN = re.compile(r"(^|\.)(google|yahoo|pinterest)(\.com?)?\.[a-z]{2}$")
_APP = "android-app://"


class Referrers:
    def __init__(self, added: Mapping[str, Sequence[str]], own_hosts: Collection[str]) -> None:
        self.names = tuple(dict.fromkeys((DIRECT, OTHER, *REFERRERS, *added)))
        self._own_hosts = own_hosts
        self._numbers: dict[str, int] = {}
        for listed in (REFERRERS, added):
            for name, domains in listed.items():
                self._numbers |= dict.fromkeys(domains, self.names.index(name))

    def number_of(self, referrer: str) -> int:
        """Returns the place of its name in `names`. The host itself goes no further."""
        host = _host_in(referrer)
        if not host or host in self._own_hosts:
            return self.names.index(DIRECT)
        for spelling in (host, _NATIONAL_DOMAIN.sub(r"\1\2.com", host)):
            labels = spelling.split(".")
            for start in range(len(labels)):
                if (number := self._numbers.get(".".join(labels[start:]))) is not None:
                    return number
        return self.names.index(OTHER)


def _host_in(referrer: str) -> str:
    """An Android app has its domain backwards. A table of events may have a host alone."""
    if referrer.startswith(_APP):
        return ".".join(reversed(referrer.removeprefix(_APP).partition("/")[0].split(".")))
    if "://" not in referrer and "." in referrer.partition("/")[0]:
        referrer = f"https://{referrer}"
    return host_of(referrer).removesuffix(".")
