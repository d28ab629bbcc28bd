"""What real sites do to their logs: prefetching, proxies, bots, several servers and rotation."""

import errno
import gzip
import json
import os
import re
import tarfile
import time
from collections import Counter
from datetime import timedelta
from pathlib import Path

import httpx
import pytest

from dp_pageviews.errors import InputError
from dp_pageviews.sources import source_of
from dp_pageviews.sources.logs import log_files
from dp_pageviews.sources.logs.formats import COMBINED
from dp_pageviews.sources.logs.loaded_day import loaded_file
from dp_pageviews.sources.logs.rotation import name_of
from dp_pageviews.sources.site.agents import is_browser
from tests.sources.logs.test_loading import caddy_line
from tests.support import web_servers
from tests.support.homes import DAY
from tests.support.servers import wait_until
from tests.support.site import DE, FIREFOX, MIDNIGHT, US, covering, flagged, line, log_of, site_home
from tools.synthetic_site import PATHS

pytestmark = pytest.mark.slow
READERS = [f"20.0.0.{n}" for n in range(12)]
START = MIDNIGHT.timestamp()


@pytest.fixture
def ingest(cli):
    def run(home, *logs):
        files = [log_of(home, covering(log)) if isinstance(log, list) else log for log in logs]
        return cli(home, "ingest", "--kind", "access-log", *files).output

    return run


def with_field(text, field):
    return f'{text[:-1]} "{field}"\n'


@pytest.mark.parametrize("mark", ["header", "Caddy", "?__WB_REVISION__=ab", "?_rsc=1x"])
def test_prefetched_links_are_no_views(tmp_path, ingest, mark):
    toml = f"log_format = '{COMBINED} \"$http_sec_purpose\"'" if mark == "header" else ""
    home, lines = site_home(tmp_path, toml), []

    def request(path, reader, at, purpose):
        if mark == "Caddy":
            return caddy_line(path, START + at, reader, Sec_Purpose=purpose)
        query = mark if purpose and mark.startswith("?") else ""
        return with_field(line(path + query, reader, at), purpose or "-")

    for reader in READERS:
        lines += [request("/", reader, 1, ""), request("/faq/", reader, 3, "")]
        lines += [request(path, reader, 2, "prefetch;prerender") for path in PATHS[5:15]]
    lines.append(request("/", US, 86_500, ""))
    assert "Prefetched by browsers: 120." in ingest(home, log_of(home, lines))
    assert flagged(home) == {("/", "US"): 12, ("/faq/", "US"): 12}


@pytest.mark.parametrize("server", ["nginx", "Caddy"])
def test_readers_behind_many_edges_are_noticed(tmp_path, ingest, server):
    def request(n, edge):
        reader, at = f"20.0.0.{n}", 86_500 if n == 200 else n
        if server == "Caddy":
            return caddy_line("/", START + at, edge or reader, Cf_Connecting_Ip=reader)
        return with_field(line("/", edge or reader, at), reader)

    home = site_home(tmp_path / "a")
    log = log_of(home, [request(n, f"21.0.0.{n % 40}") for n in range(201)])
    assert "site.address_header" in ingest(home, log)
    direct = log_of(home, [request(n, None) for n in range(201)], "direct")
    assert "Warning" not in ingest(home, direct)
    header = "CF-Connecting-IP" if server == "Caddy" else "X-Forwarded-For"
    home = site_home(tmp_path / "b", f"address_header = '{header}'")
    assert "Warning" not in ingest(home, log) and flagged(home) == {("/", "US"): 200}


def test_trusted_proxies_are_skipped_and_own_networks_ignored(tmp_path, ingest):
    toml = """address_header = "X-Forwarded-For"
        trusted_proxies = ["21.0.0.0/8", "::1"]\nignored_networks = "20.0.0.0/31"\n"""
    home = site_home(tmp_path, toml)
    lines = [with_field(line(at=9), f"22.0.0.1, {reader}, {DE}, ::1") for reader in READERS]
    twice = caddy_line("/faq/", START + 86_500, X_Forwarded_For="@")
    twice = [twice.replace('"@"', f'"22.0.0.1, {US}", "{DE}"')] * 2
    twice[0] = twice[0].replace(str(START + 86_500), str(START + 5))
    output = ingest(home, log_of(home, lines), log_of(home, twice, "caddy"))
    assert "ignored_networks: 2." in output
    assert flagged(home) == {("/", "US"): 10, ("/faq/", "US"): 1}


@pytest.mark.parametrize(
    ("agent", "expected"),
    [
        ("Mozilla/5.0 (compatible; ExampleCrawlBot/1.0; +https://example.org/about)", False),
        (f"{FIREFOX} NewThing/2 (+https://example.org)", False),
        ("Mozilla/5.0 (compatible; Unheard-Of 3)", False),
        ("Mozilla/5.0 (Linux; Android 15; Pixel 8 Build/AP3A.240617.008; wv) Chrome/130.0", True),
        ("Mozilla/5.0 (Linux; Android 12; CUBOT) Chrome/120.0 Mobile Safari/537.36", True),
        ("Mozilla/5.0 (compatible; MSIE 10.0; Windows NT 6.2; Trident/6.0)", True),
    ],
)
def test_bots_are_told_from_readers(agent, expected):
    assert is_browser(agent) == expected


def test_some_readers_without_a_country_get_a_warning(tmp_path, ingest):
    lines = [line(address=f"{20 if n < 8 else 99}.0.0.{n}") for n in range(12)]
    output = ingest(site_home(tmp_path), lines)
    (warning,) = re.findall("Warning: .*", output)
    assert "no country" in warning and f"{DAY}: loaded" in output


def test_unlisted_pages_are_counted_and_never_quoted(tmp_path, ingest):
    others = [line("/s3cr3t.png"), line("/s3cr3t", status=404), line("/s3cr3t", agent="curl/8")]
    output = ingest(site_home(tmp_path), [line(), line("/s3cr3t/"), line("/s3cr3t.html"), *others])
    assert "that site.pages lacks: 2." in output and "s3cr3t" not in output


@pytest.mark.parametrize("packing", ["gzip", "tar"])
def test_a_packed_country_database(tmp_path, ingest, packing):
    home = site_home(tmp_path)
    plain = home.site.geoip.rename(tmp_path / "plain")
    if packing == "gzip":
        home.site.geoip.write_bytes(gzip.compress(plain.read_bytes()))
    else:
        with tarfile.open(home.site.geoip, "w:gz") as archive:
            archive.add(plain, "GeoLite2-Country_20240601/GeoLite2-Country.mmdb")
    ingest(home, [line(address=DE)])
    assert flagged(home) == {("/", "DE"): 1}


def daily_files(home, name, days, folder="logs"):
    """Each is rotated at 06:00 on the day that its name gives."""
    files = {}
    for n in days:
        lines = [line(at=86_400 * n - 3600 * hour) for hour in (17.9, 12, 0.1, -5.9)]
        files[n] = log_of(home, lines, f"{folder}/{DAY + timedelta(days=n):{name}}")
    return files


@pytest.mark.parametrize("name", ["access.log-%Y%m%d", "access_log.%Y.%m.%d", "a-%F.log"])
def test_each_server_must_have_its_own_files(tmp_path, ingest, name):
    home = site_home(tmp_path)
    first, second = (daily_files(home, name, range(-2, 3), server) for server in ("web1", "web2"))
    lost = second.pop(1)
    assert f"{DAY}: not loaded, since the files lack the rotated file of {lost.parent}" in ingest(
        home, *first.values(), *second.values()
    )
    assert not loaded_file(home, DAY).exists()
    output = ingest(home, *first.values(), *second.values(), lost)
    assert f"{DAY}: loaded" in output and "2024-05-31: already held" in output
    assert "Warning" not in output


@pytest.mark.parametrize(
    "names",
    [
        ["access.log", "access.log.1", "access.log.2.gz", "access.log-20240601.zst"],
        [
            "access.log",
            "access-2026-12-21T03-31-01.066.log.gz",
            "access-2026-12-22T00-00-01.066-size.log",
        ],
        ["E2A.2024-06-01-12.a1b2c3d4.gz", "E2A.2024-06-02-00.99887766.gz"],
        [
            "2024/06/01/123456789012_lb_20240601T0005Z_a.log.gz",
            "2024/06/02/123456789012_lb_b.log.gz",
        ],
        ["u_ex240601.log", "u_ex240602.log"],
    ],
)
def test_rotated_files_are_one_series(tmp_path, names):
    assert len({name_of(tmp_path / name).series for name in names}) == 1


def test_a_range_reads_each_file_once_despite_damage_after_it(tmp_path, monkeypatch):
    home, reads = site_home(tmp_path, "logs = 'logs/access.log*'"), Counter()
    files = daily_files(home, "access.log-%Y%m%d", range(14))
    files[12].write_bytes(gzip.compress(files[12].read_bytes())[:-30])
    files[13].write_bytes(b"\x1f\x8b nothing of use")
    opening = log_files.open_bytes
    monkeypatch.setattr(log_files, "open_bytes", lambda f: reads.update([f]) or opening(f))
    for file in files.values():
        os.utime(file, (time.time() - 3600,) * 2)
    days = [DAY + timedelta(days=n) for n in range(12)]
    errors = source_of(home).prepare_days(days)
    assert set(reads.values()) == {1} and len(reads) == 14
    assert list(errors) == days[11:] and "damaged" in str(errors[days[11]])
    assert all(loaded_file(home, day).exists() for day in days[:11])


def test_a_file_that_is_being_compressed_is_waited_for(tmp_path, cli):
    home = site_home(tmp_path, "logs = 'access.log*'")
    packed = gzip.compress("".join(covering([line()])).encode())
    (file := tmp_path / "access.log.1.gz").write_bytes(packed[:-30])
    assert "being written" in source_of(home).missing("pageviews", DAY)
    assert cli(home, "aggregate", "--day", DAY).code == 1  # Airflow tries again.
    os.utime(file, (time.time() - 3600,) * 2)
    with pytest.raises(InputError, match="damaged"):
        source_of(home).missing("pageviews", DAY)
    file.write_bytes(packed)
    assert source_of(home).missing("pageviews", DAY) is None


def test_a_file_that_its_rotation_has_closed_to_us_is_named_with_the_cure(tmp_path, monkeypatch):
    home = site_home(tmp_path, "logs = 'access.log*'")
    current = log_of(home, covering([line()]))
    assert source_of(home).missing("pageviews", DAY) is None
    rotated = current.rename(tmp_path / "access.log.1")
    current.touch()
    opening = Path.open

    def open_unless_rotated(file, *arguments, **options):  # No mode keeps root out.
        if file == rotated:
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return opening(file, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_unless_rotated)
        with pytest.raises(InputError, match=r"access\.log\.1 cannot be read.*logrotate's"):
            source_of(home).complete_days(lambda day: True)

    assert not loaded_file(home, DAY).exists()
    assert source_of(home).prepare_days([DAY]) == {}
    assert flagged(home) == {("/", "US"): 1}


def test_the_rolled_logs_of_a_real_caddy(tmp_path):
    (tmp_path / "www").mkdir()
    (tmp_path / "www/index.html").write_text("page")
    logs = tmp_path / "logs"
    with web_servers.caddy(tmp_path / "www") as (url, _), httpx.Client(base_url=url) as client:
        for number in range(60):
            headers = {"User-Agent": FIREFOX, "X-Real-IP": f"20.0.0.{number}", "Pad": "x" * 30_000}
            client.get("/", headers=headers)
        client.get("/", headers={"User-Agent": FIREFOX, "X-Real-IP": US})
        wait_until(lambda: sorted(f.suffix for f in logs.iterdir()) == [".gz", ".log"], "gzip", 30)
    # Only the times are changed, since a day that is not over cannot be loaded.
    times = iter([*range(0, 86_400, 1440), 86_500])
    for file in sorted(logs.iterdir()):
        pack, unpack = (gzip.compress, gzip.decompress) if file.suffix == ".gz" else (bytes, bytes)
        entries = map(json.loads, unpack(file.read_bytes()).splitlines())
        lines = [json.dumps(entry | {"ts": START + next(times)}) + "\n" for entry in entries]
        file.write_bytes(pack("".join(lines).encode()))
    home = site_home(
        tmp_path, "logs = 'logs/access.log*'\naddress_header = 'X-Real-IP'\nhosts = '127.0.0.1'"
    )
    assert source_of(home).prepare_days([DAY]) == {}
    assert flagged(home) == {("/", "US"): 60}
