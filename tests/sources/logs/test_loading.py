import gzip
import json
import lzma
import os
import random
import shutil
from datetime import UTC, datetime, timedelta, timezone

import httpx
import pytest

from dp_pageviews import steps
from dp_pageviews.errors import PipelineError
from dp_pageviews.ingest.access_logs.loading import ingest_logs
from dp_pageviews.settings import load_settings
from dp_pageviews.sources import source_of
from dp_pageviews.sources.logs.formats import COMBINED
from dp_pageviews.sources.logs.loaded_day import expire_loaded_days, loaded_file
from dp_pageviews.storage import files as storage
from tests.support import web_servers
from tests.support.homes import DAY, home_with
from tests.support.site import DE, FIREFOX, MIDNIGHT, US, covering, flagged, line, log_of, site_home
from tools.synthetic_site import PATHS

TWO_PAGES = "[eras.current]\nclient_max_pages = 2\n"


@pytest.fixture
def ingest(cli):
    return lambda settings, *files: cli(settings, "ingest", "--kind", "access-log", *files)


def test_a_view_is_a_successful_get_of_a_listed_page_by_a_browser(tmp_path, ingest):
    home = site_home(tmp_path)
    views = [line("/faq/?utm=1"), line("/install", DE, status=304), line("/", "10.0.0.1")]
    bots = [line(agent=a) for a in ("curl/8.5", "-", "Mozilla/5.0 (compatible; bingbot/2.0)")]
    other = [line("/reset/s3cr3t"), line(status=404), line(status=301), line(method="HEAD")]
    other += [line().replace("GET / HTTP/1.1", r"\x16\x03\x01")]
    result = ingest(home, log_of(home, covering([*views, *bots, *other, "s3cr3t junk\n"])))
    assert result.code == 0
    assert "3 views, 3 bots, 7 other paths or failed requests, 1 unreadable" in result.output
    assert flagged(home) == {("/faq/", "US"): 1, ("/install/", "DE"): 1, ("/", "--"): 1}
    written = [f for f in tmp_path.rglob("*") if f.is_file() and f.name != "access.log"]
    everything = result.output.encode() + b"".join(file.read_bytes() for file in written)
    assert not any(secret.encode() in everything for secret in ("s3cr3t", US, DE, "Firefox"))
    assert loaded_file(home, DAY).stat().st_mode & 0o077 == 0


def test_a_visitor_is_bounded_over_all_files_and_time_zones(tmp_path, ingest):
    home, tokyo = site_home(tmp_path, TWO_PAGES), timezone(timedelta(hours=9))
    late = [line("/faq/", at=86_000, zone=tokyo), line("/faq/", at=86_400, zone=tokyo)]
    (tmp_path / "a.log.1.gz").write_bytes(gzip.compress("".join([line(at=1), line(at=2)]).encode()))
    (tmp_path / "b.xz").write_bytes(
        lzma.compress(line("/install/", f"::ffff:{US}", 40_000).encode())
    )
    moving = [line(PATHS[n], f"2001:db8:1:7::{n}", 50 + n) for n in range(5)]
    others = [line("/faq/", "2001:db8:1:8::1"), line("/faq/", agent=FIREFOX + " x")]
    files = [log_of(home, late + moving + others), tmp_path / "b.xz", tmp_path / "a.log.1.gz"]
    result = ingest(home, *files)
    assert "2024-06-01: loaded" in result.output and "2024-06-02: not loaded" in result.output
    assert flagged(home) == {
        (path, code): 1 for path in [*PATHS[:2], "/faq/"] for code in ("US", "DE")
    }
    assert "2024-06-01: already held" in ingest(home, *reversed(files)).output


def test_adding_a_visitors_lines_adds_only_their_first_k_pages(tmp_path):
    home, rng = site_home(tmp_path, TWO_PAGES), random.Random(0)

    def loaded(lines):
        rng.shuffle(lines := covering(lines))
        ingest_logs(
            home, [log_of(home, lines[:30], "a"), log_of(home, lines[30:], "b")], replace=True
        )
        return flagged(home)

    for _ in range(5):
        others = [
            line(rng.choice(PATHS[:6]), f"20.0.0.{rng.randrange(9)}", rng.randrange(9))
            for _ in range(60)
        ]
        visitor = [line(rng.choice(PATHS[:6]), "20.0.0.1", n, FIREFOX + "x") for n in range(30)]
        before, after = loaded(others), loaded(others + visitor)
        assert not before - after and list((after - before).values()) == [1, 1]


def test_more_files_later_never_give_a_second_k(tmp_path, ingest):
    home = site_home(tmp_path, TWO_PAGES)
    first = log_of(home, covering(line(PATHS[n], at=100 + n) for n in range(3)), "a")
    second = log_of(home, covering(line(PATHS[9 + n], at=n) for n in range(3)), "b")
    ingest(home, first)
    result = ingest(home, second)
    assert result.code == 3 and "--replace" in result.output
    assert flagged(home).keys() == {(path, "US") for path in PATHS[:2]}
    assert ingest(home, first, second, "--replace").code == 0
    assert flagged(home).keys() == {(path, "US") for path in PATHS[9:11]}


@pytest.mark.parametrize(
    "files, lacks",
    [
        ([[5, 86_399]], "from after the end"),
        ([[40_000, 90_000]], "the start of"),
        ([[-60_000, 20_000], [110_000, 120_000]], "a rotated file"),
        ([[5, 80_000], [86_400]], None),
        ([[-9, 50_000, 200_000]], None),
    ],
)
def test_a_day_is_loaded_only_if_the_logs_cover_it(tmp_path, ingest, files, lacks):
    home = site_home(tmp_path, 'logs = "logs/*"\n')
    logs = [
        log_of(home, [line(at=at) for at in times], f"logs/{n}") for n, times in enumerate(files)
    ]
    waiting, output = source_of(home).missing("pageviews", DAY), ingest(home, *logs).output
    assert loaded_file(home, DAY).exists() == (lacks is None)
    assert lacks in waiting and waiting in output if lacks else waiting is None


def caddy_line(path, at, address=US, **headers):
    headers = {"User-Agent": [FIREFOX], **{n.replace("_", "-"): [v] for n, v in headers.items()}}
    request = {"remote_ip": "10.0.0.1", "client_ip": address, "method": "GET", "uri": path}
    request |= {"host": "example.org", "headers": headers}
    return json.dumps({"level": "info", "ts": at, "request": request, "status": 200}) + "\n"


def test_caddys_json_with_a_country_header(tmp_path, ingest):
    home, start = site_home(tmp_path, 'country_header = "CF-IPCountry"\n'), MIDNIGHT.timestamp()
    lines = [
        caddy_line("/", start + 0.25, Cf_Ipcountry="FR"),
        caddy_line("/faq/", "2024-06-02T01:30:00.123+02:00", Cf_Ipcountry="XX"),
        '{"level": "info", "ts": 1717243200.5, "msg": "reloaded"}\n{"cut\n',
        caddy_line("/", 1000 * (start + 86_400)),
    ]
    assert "3 views, 0 bots, 1 other" in ingest(home, log_of(home, lines)).output
    assert flagged(home) == {("/", "FR"): 1, ("/faq/", "US"): 1}


def test_a_custom_format_with_a_proxy_a_host_and_the_cookies_flag(tmp_path, ingest):
    toml = """log_format = "$time_iso8601|$host|$http_x_forwarded_for|$request_method|$request_uri|$status|$sent_http_x_flag|$http_user_agent"
        hosts = "Example.org"\naddress_header = "X-Forwarded-For"\nflag_header = "X-Flag"\n"""  # noqa: E501
    home = site_home(tmp_path, toml)
    rows = [
        (1, "example.org", "/", 1),
        (1, "example.org", "/faq/", 0),
        (1, "other.org", "/faq/", 1),
        (2, "example.org", "/", 1),
    ]
    lines = [
        f"2024-06-0{d}T00:00:00Z|{host}|{US}, {DE}|GET|{path}|200|{flag}|{FIREFOX}\n"
        for d, host, path, flag in rows
    ]
    assert ingest(home, log_of(home, lines), log_of(home, lines, "copy")).code == 0
    assert flagged(home) == {("/", "DE"): 1}


@pytest.mark.slow
@pytest.mark.parametrize("server", [web_servers.nginx, web_servers.apache])
def test_the_logs_of_real_servers(tmp_path, ingest, server):
    home = site_home(tmp_path / "home", paths=["/", "/docs/", "/café.html"])
    for name in ("index.html", "docs/index.html", "café.html"):
        (tmp_path / "www" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "www" / name).write_text("page")
    agent = FIREFOX.encode() + b' "quoted" \\ \xc3\xa9'
    with server(tmp_path / "www") as (url, log), httpx.Client(base_url=url) as client:
        for path in ("/", "/index.html", "/docs", "/docs/?a=%22", "/caf%C3%A9.html", "/absent"):
            client.get(path, headers={"User-Agent": agent, "X-Forwarded-For": DE}, auth=("a b", ""))
        client.get("/")
        client.close()
    # Only the date is changed, since a day that is not over cannot be loaded.
    lines = web_servers.dated(log, DAY)
    assert "4 views, 1 bots, 4 other" in ingest(home, log_of(home, covering(lines))).output
    assert flagged(home) == {(path, "DE"): 1 for path in ("/", "/docs/", "/café.html")}


def test_one_agent_is_one_visitor_however_servers_escape_it(tmp_path, ingest):
    home, spellings = site_home(tmp_path, TWO_PAGES), (r"\x22\xC3\xA9\x09", r"\"\xc3\xa9\t")
    lines = [line(PATHS[n], agent=FIREFOX + spellings[n % 2]) for n in range(4)]
    caddy = caddy_line("/faq/", MIDNIGHT.timestamp() + 9, User_Agent=FIREFOX + '"é\t')
    ingest(home, log_of(home, covering(lines)), log_of(home, [caddy], "caddy"))
    assert flagged(home).total() == 2


@pytest.mark.parametrize(
    "content, words",
    [
        (b"s3cr3t\n" * 6 + "".join(covering([line()])).encode(), "site.log_format"),
        (gzip.compress("".join(covering([line()])).encode())[:-20], "damaged"),
        (gzip.compress(b"s3cr3t" * 5_000_000, 1), "over 8 MB"),
        ("".join(covering([line(address="s3cr3t.example")])).encode(), "no IP address"),
        (
            "".join(covering([line("/s3cr3t", f"20.0.0.{n}") for n in range(10)])).encode(),
            "site.pages",
        ),
    ],
    ids=["unreadable", "cut short", "endless", "host names", "no view"],
)
def test_bad_logs_are_refused_without_quoting_them(tmp_path, ingest, content, words):
    home = site_home(tmp_path)
    (tmp_path / "log").write_bytes(content)
    result = ingest(home, tmp_path / "log")
    assert result.code == 3 and words in result.output and "s3cr3t" not in result.output
    assert not loaded_file(home, DAY).exists()


@pytest.mark.parametrize("addresses, warns", [(3, True), (200, False)])
def test_views_from_a_few_addresses_suggest_a_proxy(tmp_path, ingest, addresses, warns):
    home = site_home(tmp_path)
    lines = [line(address=f"20.0.0.{n % addresses}", agent=f"{FIREFOX} {n}") for n in range(200)]
    assert ("site.address_header" in ingest(home, log_of(home, covering(lines))).output) == warns


def test_settings_that_cannot_work_are_named(tmp_path, ingest):
    log = log_of(site_home(tmp_path), covering([line()]))
    assert "[site]" in ingest(home_with(tmp_path), log).output
    assert (
        "$http_user_agent"
        in ingest(
            site_home(tmp_path, 'log_format = "$remote_addr $msec $request $status"'), log
        ).output
    )
    home = site_home(tmp_path)
    shutil.copy(log, tmp_path / "countries.mmdb")
    assert "site.geoip" in ingest(home, log).output


def test_logs_in_a_bucket(tmp_path, bucket):
    site_home(tmp_path, f'logs = "{bucket.root}/*/access.log*"\n')
    home = load_settings(tmp_path, bucket.options)
    log = home.site.logs[0].parent.parent / "web1/access.log.1.gz"
    assert source_of(home).missing("pageviews", DAY)
    storage.replace(log, gzip.compress("".join(covering([line()])).encode()))
    assert source_of(home).missing("pageviews", DAY) is None
    assert ingest_logs(home, [log]).days == {DAY: "loaded"}


def test_a_loaded_day_is_deleted_with_the_views_retention(tmp_path, ingest):
    home = site_home(tmp_path)
    ingest(home, log_of(home, covering([line()])))
    assert expire_loaded_days(home, datetime.now(UTC)) == 0
    os.utime(loaded_file(home, DAY), (MIDNIGHT.timestamp(),) * 2)
    assert expire_loaded_days(home, MIDNIGHT + timedelta(days=89)) == 0
    assert expire_loaded_days(home, MIDNIGHT + timedelta(days=90)) == 1
    assert not loaded_file(home, DAY).exists()


def test_a_client_cannot_forge_a_field_of_a_custom_format(tmp_path, ingest):
    fields = "$http_x_forwarded_for - $remote_user [$time_local] $request|$status|$http_user_agent"
    home = site_home(
        tmp_path, f'address_header = "X-Forwarded-For"\nlog_format = "{fields}"\n{TWO_PAGES}'
    )
    requests = [
        (US, 1, "/?a|b"),
        (US, 2, "/"),
        *((f"21.0.0.{n} - x, {US}", 1, PATHS[n]) for n in (1, 2, 3)),
    ]
    lines = [
        f"{a} - - [0{d}/Jun/2024:00:00:00 +0000] GET {p} HTTP/1.1|200|{FIREFOX}\n"
        for a, d, p in requests
    ]
    assert "3 unreadable" in ingest(home, log_of(home, lines)).output
    assert flagged(home) == {("/", "US"): 1}


def test_of_several_address_headers_the_proxys_own_counts(tmp_path, ingest):
    home = site_home(tmp_path, 'address_header = "X-Forwarded-For"\n' + TWO_PAGES)
    start = MIDNIGHT.timestamp()
    lines = [
        caddy_line(PATHS[n], start + 20_000 * n, X_Forwarded_For="@").replace(
            '"@"', f'"21.0.0.{n}", "{US}"'
        )
        for n in range(6)
    ]
    ingest(home, log_of(home, lines))
    assert flagged(home) == {(path, "US"): 1 for path in PATHS[:2]}


def test_agents_that_differ_in_any_byte_are_two_visitors(tmp_path, ingest):
    home = site_home(tmp_path)
    lines = [
        line(agent=FIREFOX + end) for end in ("", " ", r"\xE7\x94\xB2", r"\xE4\xB9\x99", r"\x5Cx41")
    ]
    caddy = caddy_line("/", MIDNIGHT.timestamp() + 9, User_Agent=FIREFOX + r"\x41")
    ingest(home, log_of(home, covering(lines)), log_of(home, [caddy], "caddy"))
    assert flagged(home).total() == 5


def test_a_missing_rotated_file_is_noticed_by_its_number(tmp_path, ingest):
    home = site_home(tmp_path)
    older, newer = [line(at=-5), line(at=40_000)], [line(at=60_000), line(at=90_000), line(at=9e9)]
    result = ingest(home, log_of(home, older, "access.log.2"), log_of(home, newer))
    assert "file number 1" in result.output and "1 unreadable" in result.output
    assert ingest(home, log_of(home, older, "access.log.1"), tmp_path / "access.log").code == 0


@pytest.mark.parametrize(("ending", "encoding"), [("\r\n", "utf-16"), ("\r", "utf-8-sig")])
def test_a_log_that_an_editor_has_saved(tmp_path, ingest, ending, encoding):
    home, start = site_home(tmp_path), MIDNIGHT.timestamp()
    caddy = [caddy_line("/faq/", start + 9).replace("200}", "200.0}")]
    for name, lines in {"a": covering([line()]), "b": caddy}.items():
        (tmp_path / name).write_text("".join(lines), encoding, newline=ending)
    assert "2 views" in ingest(home, tmp_path / "a", tmp_path / "b").output


@pytest.mark.parametrize(("header", "flags"), [("X-Include", 1), ("$http_x_include", 5)])
def test_caddys_flag_comes_from_the_response_unless_the_request_is_named(
    tmp_path, ingest, header, flags
):
    home, lines = site_home(tmp_path, f'flag_header = "{header}"\n'), []
    for n in range(6):
        entry = json.loads(caddy_line(PATHS[n], MIDNIGHT.timestamp() + 20_000 * n, X_Include="1"))
        response = [{"X-Include": ["1"]}, {"X-Include": ["0"]}, {}][min(n, 2)]
        lines.append(json.dumps(entry | {"resp_headers": response}) + "\n")
    ingest(home, log_of(home, lines))
    assert flagged(home).total() == flags


def test_nginxs_flag_comes_from_the_response(tmp_path, ingest):
    def home_that_logs(fields):
        return site_home(tmp_path, f"flag_header = 'X-Flag'\nlog_format = '{COMBINED} {fields}'")

    home = home_that_logs("$http_x_flag $sent_http_x_flag")
    log = log_of(home, [text[:-1] + " 1 0\n" for text in covering([line()])])
    assert ingest(home, log).code == 0
    assert not flagged(home)
    result = ingest(home_that_logs("$http_x_flag 0"), log)
    assert result.code == 2
    assert "$sent_http_x_flag" in result.output


def test_a_refused_delete_in_the_ledger_does_not_keep_loaded_views(tmp_path, ingest, monkeypatch):
    home, delete = site_home(tmp_path), storage.delete
    ingest(home, log_of(home, covering([line()])))
    storage.replace(old_log := home.paths.private / "logs/2024-06-01-errors.log", b"")
    for file in (old_log, loaded_file(home, DAY)):
        os.utime(file, (MIDNIGHT.timestamp(),) * 2)

    def refusing(location):
        if location == old_log:
            raise PermissionError(13, "denied")
        delete(location)

    monkeypatch.setattr(storage, "delete", refusing)
    with pytest.raises(PipelineError, match="denied"):
        steps.expire(home)
    assert not loaded_file(home, DAY).exists()
