"""A small site, and lines of its access log."""

from collections import Counter
from datetime import UTC, datetime, time, timedelta

import pyarrow.parquet as pq

from dp_pageviews.sources.logs.loaded_day import loaded_file
from tests.support.homes import DAY, home_with
from tools import synthetic_site

FIREFOX = "Mozilla/5.0 (X11; Linux x86_64; rv:126.0) Gecko/20100101 Firefox/126.0"
US, DE = "20.1.2.3", "21.1.2.3"
MIDNIGHT = datetime.combine(DAY, time(), UTC)


def site_home(folder, toml="", paths=synthetic_site.PATHS):
    synthetic_site.write_site(folder, paths)
    return home_with(folder, synthetic_site.SETTINGS + toml)


def line(
    path="/", address=US, at=43_200, agent=FIREFOX, status=200, method="GET", zone=UTC, referrer="-"
):
    when = (MIDNIGHT + timedelta(seconds=at)).astimezone(zone)
    request = f"{method} {path} HTTP/1.1"
    return f'{address} - - [{when:%d/%b/%Y:%T %z}] "{request}" {status} 9 "{referrer}" "{agent}"\n'


def covering(lines):
    """With a line before the day and one after it."""
    return [line("/robots.txt", at=-5), *lines, line("/robots.txt", at=86_405)]


def log_of(settings, lines, name="access.log"):
    (file := settings.home / name).parent.mkdir(exist_ok=True)
    file.write_text("".join(lines))
    return file


def flagged(settings, day=DAY):
    """The flagged views of each path and country."""
    rows = pq.ParquetFile(loaded_file(settings, day)).read().to_pylist()
    return Counter(
        (dict(row["pageview_info"])["page_title"], row["geocoded_data"][0][1])
        for row in rows
        if row["x_analytics_map"] == [("include_pv", "1")]
    )
