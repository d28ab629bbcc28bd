"""A synthetic site: its sitemap, a country database, and access logs in the combined format."""

import gzip
import sys
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from mmdb_writer import MMDBWriter
from netaddr import IPSet
from numpy.typing import NDArray

NAME = "example.org"
PAGES = 500
SETTINGS = f"""[site]
name = "{NAME}"
pages = "sitemap.xml"
geoip = "countries.mmdb"
synthetic = true
"""
# Country n has the addresses 20+n.0.0.0/8 and 2001:db8:n::/48, and a share that falls with n.
COUNTRIES = "US DE GB IN FR CA JP BR NL PL AU ES IT SE CH KR MX CZ AT BE NO FI DK PT NZ KE".split()  # noqa: SIM905
PATHS = ["/", "/install/", "/tutorial/", "/faq/", *(f"/docs/topic-{n}/" for n in range(4, PAGES))]
_CHROME = "AppleWebKit/537.36 (KHTML, like Gecko) Chrome/{}.0.0.0"
_FIREFOX = "Gecko/20100101 Firefox/{}.0"
BROWSERS = [
    f"Mozilla/5.0 ({system}) {engine.format(version)}"
    for system, engine in (
        ("Windows NT 10.0; Win64; x64", f"{_CHROME} Safari/537.36"),
        ("Windows NT 10.0; Win64; x64", _FIREFOX),
        ("X11; Linux x86_64", _FIREFOX),
        ("Linux; Android 10; K", f"{_CHROME} Mobile Safari/537.36"),
        ("Android 14; Mobile", _FIREFOX),
        ("Linux; Android 10; K", f"{_CHROME} Safari/537.36"),
    )
    for version in range(100, 140)
]
_BOTS = ["Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)", "curl/8.5.0"]
_REFERRERS = [
    f"https://{NAME}/",
    "https://www.google.com/",
    "https://blog.example.net/",
    "https://github.com/",
    "https://duckduckgo.com/",
    "https://www.reddit.com/",
    "https://www.bing.com/",
    "https://news.ycombinator.com/",
]
_ASSETS = ["/static/site.css", "/static/site.js", "/favicon.ico", "/images/logo.png"]
_VIEWS_PER_VISIT = 2.5
_BY_WEEKDAY = (1.1, 1.18, 1.2, 1.12, 1, 0.6, 0.65)
_SPIKE_AGE = 11
_ASSETS_PER_VIEW = 0.7
_BOTS_PER_VIEW = 0.3
LINES_PER_VIEW = 1 + _ASSETS_PER_VIEW + _BOTS_PER_VIEW

Numbers = NDArray[np.int64]


def write_site(home: Path, paths: Sequence[str] = PATHS) -> None:
    home.mkdir(parents=True, exist_ok=True)
    entries = "".join(f"<url><loc>https://{NAME}{path}</loc></url>\n" for path in paths)
    namespace = "http://www.sitemaps.org/schemas/sitemap/0.9"
    (home / "sitemap.xml").write_text(f'<urlset xmlns="{namespace}">\n{entries}</urlset>\n')
    database = MMDBWriter(ip_version=6, ipv4_compatible=True, database_type="Synthetic-Country")
    for number, code in enumerate(COUNTRIES):
        networks = IPSet([f"{20 + number}.0.0.0/8", f"2001:db8:{number}::/48"])
        database.insert_network(networks, {"country": {"iso_code": code}})
    database.to_db_file(str(home / "countries.mmdb"))


def write_log(file: Path, day: date, views: int) -> None:
    """With about that many views. Its last line is from the next day, as rotation leaves it."""
    file.parent.mkdir(parents=True, exist_ok=True)
    with gzip.open(file, "wb", 1) if file.suffix == ".gz" else file.open("wb") as log:
        log.writelines(_hours(day, views))


def write_month(folder: Path, last: date, views: int = 5000, days: int = 30) -> None:
    """A file for each day. Weekends are quieter, and one day has a spike."""
    for age in range(days):
        day = last - timedelta(days=age)
        factor = 2.6 if age == _SPIKE_AGE else _BY_WEEKDAY[day.weekday()]
        name = f"access.log-{day + timedelta(days=1):%Y%m%d}.gz"
        write_log(folder / name, day, round(views * factor))


def _hours(day: date, views: int) -> Iterator[bytes]:
    rng = np.random.default_rng(day.toordinal())
    start = int(datetime.combine(day, time(), UTC).timestamp())
    for hour in range(24):
        visits = max(1, round(views / 24 / _VIEWS_PER_VISIT))
        visit = np.repeat(np.arange(visits), rng.geometric(1 / _VIEWS_PER_VISIT, visits))
        assets = rng.choice(visit, round(_ASSETS_PER_VIEW * len(visit)))
        bots = rng.integers(visits, size=round(_BOTS_PER_VIEW * len(visit)))
        agent = rng.integers(len(BROWSERS), size=visits)
        agents = [agent[visit], agent[assets], len(BROWSERS) + bots % len(_BOTS)]
        pages = [
            zipf(rng, PAGES, len(visit)),
            PAGES + assets % len(_ASSETS),
            rng.integers(PAGES, size=len(bots)),
        ]
        visit = np.concatenate([visit, assets, bots])
        second = rng.integers(3300, size=visits)[visit] + rng.integers(300, size=len(visit))
        second[-1] += 3600 * (hour == 23)
        order = np.argsort(second)
        referrer = zipf(np.random.default_rng([day.toordinal(), hour]), len(_REFERRERS), visits)
        yield _lines(
            _addresses(rng, visits).take(visit[order]),
            start + 3600 * hour + second[order],
            pa.array([*PATHS, *_ASSETS]).take(np.concatenate(pages)[order]),
            pa.array(_REFERRERS).take(referrer[visit[order]]),
            pa.array([*BROWSERS, *_BOTS]).take(np.concatenate(agents)[order]),
        )


def zipf(rng: np.random.Generator, choices: int, size: int, exponent: float = 1) -> Numbers:
    weights = np.arange(1, choices + 1) ** -float(exponent)
    return rng.choice(choices, size, p=weights / weights.sum())


def _addresses(rng: np.random.Generator, size: int) -> pa.Array:
    country = zipf(rng, len(COUNTRIES), size, 1.1)
    parts = rng.integers(256, size=(3, size))
    parts[0] = np.where(country == 3, 128 + parts[0] % 64, parts[0])  # The rest of 23/8 has a CDN.
    a, b, c = (pa.array(part).cast(pa.string()) for part in parts)
    four = pc.binary_join_element_wise(pa.array(20 + country).cast(pa.string()), a, b, c, ".")
    six = pc.binary_join_element_wise(
        "2001:db8", pa.array(country).cast(pa.string()), a, "", b, c, ":"
    )
    return pc.if_else(rng.random(size) < 0.02, six, four)


def _lines(
    addresses: pa.Array, seconds: Numbers, paths: pa.Array, referrers: pa.Array, agents: pa.Array
) -> bytes:
    times = pc.strftime(pa.array(seconds, pa.timestamp("s")), "%d/%b/%Y:%H:%M:%S +0000")
    middle = ' HTTP/1.1" 200 5120 "'
    lines = pc.binary_join_element_wise(
        addresses, " - - [", times, '] "GET ', paths, middle, referrers, '" "', agents, '"\n', ""
    )
    return "".join(lines.to_pylist()).encode()


if __name__ == "__main__":
    write_site(Path(sys.argv[1]))
    write_month(Path(sys.argv[1], "logs"), date.fromisoformat(sys.argv[2]), days=3)
