"""Logs that must not be drawn from, each beside a sound log that looks like it."""

from datetime import timedelta

import pytest
from mmdb_writer import MMDBWriter
from netaddr import IPSet

from dp_pageviews import steps
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.eras import today
from dp_pageviews.settings import load_settings
from dp_pageviews.sources.logs.formats import COMBINED
from dp_pageviews.sources.logs.loaded_day import loaded_file
from tests.support.homes import DAY, public_file
from tests.support.site import FIREFOX, covering, flagged, line, log_of, site_home
from tools.synthetic_site import PATHS

pytestmark = pytest.mark.slow
LOGS = "logs = 'access.log'\n"
TOTALS = "[totals]\nenabled = true\n"
FLAGS = f"flag_header = 'X-Include'\nlog_format = '{COMBINED} \"$sent_http_x_include\"'\n"
K_OF_3 = "[eras.current]\nclient_max_pages = 3\n"
URI = "log_format = '" + COMBINED.replace("$request", "$request_method $uri $protocol") + "'\n"


def readers(number, address="20.0.{}.{}", browsers=1):
    return [
        line(address=address.format(*divmod(n, 200)), agent=f"{FIREFOX}.{n % browsers}")
        for n in range(number)
    ]


def ending(field, lines):
    return [f'{text[:-1]} "{field}"\n' for text in lines]


def at_host(host, lines):
    return [f"{host}:443 {text}" for text in lines]


def filtered(k, address, pages=8, unflagged_first=0, paths=PATHS):
    """One device's views, as a filter with this k flags them."""
    lines = []
    for n in range(pages):
        is_flagged = unflagged_first <= n < unflagged_first + k
        lines += ending(int(is_flagged), [line(paths[n], address, 100 + n)])
    return lines


def devices(k, number, **options):
    return [text for n in range(number) for text in filtered(k, f"20.0.0.{n}", **options)]


def without_zone(lines):
    return [text.replace(" +0000]", "]") for text in lines]


TWINS = filtered(3, "20.9.9.9") + filtered(3, "20.9.9.9", paths=PATHS[8:])
BEHIND_CLOUDFLARE = readers(82) + readers(72, "172.70.{}.{}")
GATEWAY = readers(1000, "172.17.0.1", browsers=73)
INTRANET_TOO = at_host("example.org", readers(200)) + at_host(
    "wiki.corp", readers(800, "21.0.{}.{}")
)

# Settings, lines, and the cure that the refusal names.
DOUBTFUL = {
    "Cloudflare": ("", BEHIND_CLOUDFLARE, "Cloudflare"),
    "Fastly by IPv6": ("", readers(40, "2a04:4e42:{}:{}::1"), "Fastly"),
    "a CDN in front of the proxy": (
        "address_header = 'X-Forwarded-For'\n",
        [f'{line(address="10.0.0.1")[:-1]} "20.0.0.{n}, 162.158.0.{n}"\n' for n in range(30)],
        "site.trusted_proxies",
    ),
    "Docker's gateway": (TOTALS, GATEWAY, "one private address"),
    "the gateway for some readers": ("", readers(700) + GATEWAY[:300], "one private address"),
    "a public proxy": ("", readers(200, "20.0.0.1", browsers=73), "many readers share"),
    "a forwarded address": ("", ending("21.0.0.7", readers(30)), "site.address_header"),
    "a forwarded address of an intranet": (
        TOTALS,
        ending("10.1.0.7", readers(30, "10.0.0.1")),
        "site.address_header",
    ),
    "host names": ("", readers(70) + readers(30, "h{}-{}.isp.example"), "not host names"),
    "a few host names of few": ("", readers(8) + readers(4, "-"), "no IP address"),
    "$uri": (URI, readers(5), "$request_uri"),
    "no zone": ("", without_zone(readers(5)), "site.time_zone"),
    "no countries": (TOTALS, readers(30, "99.0.{}.{}"), "site.geoip"),
    "a filter with a larger k": (FLAGS + K_OF_3, devices(10, 50), "client_max_pages"),
    "that filter, and one reader": (FLAGS + K_OF_3, devices(10, 1), "client_max_pages"),
    "that filter, and new readers": (
        FLAGS + K_OF_3,
        devices(10, 50, pages=4, unflagged_first=1) + filtered(10, "21.0.0.1"),
        "client_max_pages",
    ),
    "a larger k that is declared": (
        FLAGS + "filter_max_pages = 10\n" + K_OF_3,
        devices(10, 5, pages=1),
        "client_max_pages",
    ),
    "hosts, and a log with none": ("hosts = 'example.org'\n", readers(5), "names no host"),
    "hosts with a slip": (
        "hosts = 'exampel.org'\n",
        at_host("example.org", readers(5)),
        "site.hosts",
    ),
    "mostly another host": ("", INTRANET_TOO, "site.hosts"),
    "no listed page": ("", [line("/en/", f"20.0.0.{n}") for n in range(30)], "site.pages"),
}

# Settings, lines, and the number of views that count.
SOUND = {
    "a few readers of a private relay": ("", readers(95) + readers(5, "146.75.{}.{}"), 100),
    "one reader of it who reloads": ("", readers(5) + 400 * readers(1, "146.75.{}.{}"), 6),
    "the reader's address from the CDN": (
        "address_header = 'X-Forwarded-For'\n",
        [f'{line(address="162.158.0.1")[:-1]} "20.0.0.{n}"\n' for n in range(30)],
        30,
    ),
    "a declared network": ("reader_networks = '23.0.0.0/8'\n", readers(30, "23.32.{}.{}"), 30),
    "an intranet": (TOTALS, readers(1000, "10.0.{}.{}", browsers=73), 1000),
    "an office among other readers": ("", readers(100) + readers(200, "21.0.0.1", 73), 173),
    "nginx-proxy": ("", ending("172.18.0.7:5000", readers(30)), 30),
    "an address that the server restored": ("", ending("20.0.0.0, 10.0.0.1", 30 * readers(1)), 1),
    "a stray host name": ("", readers(70) + readers(2, "h{}-{}.isp.example"), 70),
    "$uri with no rewrites": (URI + "uri_is_original = true\n", readers(5), 5),
    "a named zone": ("time_zone = 'UTC'\n", without_zone(readers(5)), 5),
    "a filter with this k": (FLAGS + K_OF_3, devices(3, 50), 150),
    "two devices that share an address": (FLAGS + K_OF_3, devices(3, 5) + TWINS, 21),
    "those two alone": (FLAGS + "filter_max_pages = 3\n" + K_OF_3, TWINS, 6),
    "the site's own hosts": (
        "",
        at_host("example.org", readers(20))
        + at_host("WWW.example.org", readers(20, "22.0.{}.{}"))
        + at_host("wiki.corp", readers(30, "21.0.{}.{}")),
        40,
    ),
    "named hosts": ("hosts = 'example.org'\n", INTRANET_TOO, 200),
}


def home_and_log(folder, toml, lines):
    home = site_home(folder, LOGS + toml)
    # The lines that show the day's start and end have the same fields as the others.
    before, after = (
        lines[0].replace("GET", "HEAD").replace(lines[0].split("[")[1][:20], time)
        for time in ("31/May/2024:23:59:00", "02/Jun/2024:00:01:00")
    )
    log_of(home, [before, *lines, after])
    return home


@pytest.mark.parametrize("case", DOUBTFUL)
def test_a_doubtful_day_is_refused_with_its_cure(cli, tmp_path, case):
    toml, lines, cure = DOUBTFUL[case]
    home = home_and_log(tmp_path, toml, lines)
    for command in (
        ["update"],
        ["run", "--day", DAY],
        ["ingest", "--kind", "access-log", tmp_path / "access.log"],
    ):
        result = cli(home, *command)
        assert result.code == 3, result.output
        assert cure in result.output
    assert not loaded_file(home, DAY).exists()
    assert Ledger(home).days() == []


@pytest.mark.parametrize("case", SOUND)
def test_a_sound_day_is_loaded_without_a_warning(cli, tmp_path, case):
    toml, lines, views = SOUND[case]
    home = home_and_log(tmp_path, toml, lines)
    result = cli(home, "ingest", "--kind", "access-log", tmp_path / "access.log")
    assert result.code == 0, result.output
    assert "Warning" not in result.output
    assert flagged(home).total() == views


def test_a_doubtful_day_does_not_block_the_day_after_the_server_was_mended(cli, tmp_path):
    home = site_home(tmp_path)
    mended = [line(address=f"20.0.0.{n}", at=90_000) for n in range(30)]
    log = log_of(home, [*covering(GATEWAY), *mended, line("/robots.txt", at=2 * 86_400 + 5)])
    result = cli(home, "ingest", "--kind", "access-log", log)
    assert result.code == 3
    assert f"Refused {DAY}." in result.output
    assert flagged(home, DAY + timedelta(days=1)).total() == 30


def init(cli, folder, *arguments):
    (folder / "dp-pageviews.toml").unlink(missing_ok=True)
    files = ["--pages", folder / "sitemap.xml", "--logs", folder / "access.log"]
    return cli(None, "init", "--home", folder, "--site", "example.org", *files, *arguments)


def test_init_does_not_judge_by_a_day_that_has_just_begun(cli, tmp_path):
    midnight = (today() - DAY).days * 86_400
    monitor = line(address="172.17.0.1", at=midnight + 1)
    monitors = [monitor.replace(FIREFOX, f"{FIREFOX}.{n}") for n in range(30)]
    yesterdays = [line(address=f"20.0.0.{n}", at=midnight - 40_000) for n in range(30)]
    home = site_home(tmp_path)
    log_of(home, monitors)
    assert init(cli, tmp_path).code == 3
    log_of(home, [*yesterdays, *monitors])
    assert init(cli, tmp_path).code == 0


def test_init_refuses_a_doubtful_log_and_takes_the_cure(cli, tmp_path):
    home_and_log(tmp_path, "", without_zone(ending("21.0.0.7", readers(30))))
    zone = ["--set", "site.time_zone=UTC"]
    for arguments, cure in (([], "site.time_zone"), (zone, "site.address_header")):
        result = init(cli, tmp_path, *arguments)
        assert result.code == 3
        assert cure in result.output
        assert "--set" in result.output
        assert not (tmp_path / "dp-pageviews.toml").exists()

    log_format = f'{COMBINED} "$http_x_real_ip"'
    more = [
        f"site.log_format={log_format}",
        "site.address_header=X-Real-IP",
        'rollups.periods=["week"]',
        "eras.current.rho=0.01",
        'spark.conf."spark.ui.port"=4050',
    ]
    result = init(
        cli,
        tmp_path,
        *zone,
        *(word for each in more for word in ("--set", each)),
        "--geoip",
        tmp_path / "countries.mmdb",
    )
    assert result.code == 0, result.output
    settings = load_settings(tmp_path)
    assert settings.site.log_format == log_format
    assert settings.rollups.periods == ("week",)
    assert settings.eras.current.rho == 0.01
    assert len(settings.spark.conf) == 2


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("site.time_zone", "KEY=VALUE"),
        ("site time_zone=UTC", "KEY=VALUE"),
        ("site.timezone=UTC", "site.timezone: unknown setting"),
        ("site.name.first=a", "name holds a value"),
        ("site=1", "site"),
        ("eras.current=1", "eras.current"),
        ("eras.current.rho=much", "eras.current.rho"),
    ],
)
def test_a_bad_assignment_is_named(cli, tmp_path, assignment, words):
    home_and_log(tmp_path, "", readers(5))
    result = init(cli, tmp_path, "--set", assignment)
    assert result.code == 2
    assert words in result.output
    assert not (tmp_path / "dp-pageviews.toml").exists()


def test_init_takes_the_filters_own_k_for_its_flags(cli, tmp_path):
    home_and_log(tmp_path, "", devices(10, 5))
    flags = ["--set", "site.flag_header=X-Include"]
    flags += ["--set", f'site.log_format={COMBINED} "$sent_http_x_include"']
    assert init(cli, tmp_path, *flags).code == 0
    assert load_settings(tmp_path).eras.current.client_max_pages == 10
    assert init(cli, tmp_path, *flags, "--set", "eras.current.client_max_pages=3").code == 3


def test_a_database_of_networks_is_no_country_database(cli, tmp_path):
    home_and_log(tmp_path, "", readers(1))
    database = MMDBWriter(database_type="GeoLite2-ASN")
    database.insert_network(IPSet(["20.0.0.0/8"]), {"autonomous_system_number": 64500})
    database.to_db_file(str(tmp_path / "asn.mmdb"))
    result = init(cli, tmp_path, "--geoip", tmp_path / "asn.mmdb")
    assert result.code == 3
    assert "names no country" in result.output
    assert init(cli, tmp_path, "--geoip", tmp_path / "countries.mmdb").code == 0


@pytest.mark.parametrize(
    ("toml", "engine"),
    [
        ("", "fast"),
        (TOTALS, "fast"),
        (FLAGS + TOTALS, "fast"),
        pytest.param(TOTALS, "tumult", marks=pytest.mark.extended),
    ],
)
def test_a_day_with_no_reader_is_published(spark, cli, tmp_path, toml, engine):
    home = site_home(tmp_path, LOGS + toml + K_OF_3, PATHS[:3])
    lines = covering([line(agent="curl/8.5")])
    log_of(home, ending(0, lines) if "flag" in toml else lines)
    if engine == "fast":
        result = cli(home, "update")
        assert result.code == 0, result.output
    else:
        steps.run(home, DAY, engine)
    assert Ledger(home).days() == [DAY]
    assert public_file(home).exists()
    assert (home.public_root / f"totals/{DAY}.tsv").exists() == (TOTALS in toml)


def test_one_silent_day_is_covered_but_not_the_months_after_a_stray_line(cli, tmp_path):
    home = site_home(tmp_path)
    log = log_of(home, [line(at=-200 * 86_400), *covering([])])
    cli(home, "ingest", "--kind", "access-log", log)
    assert flagged(home).total() == 0
    assert not loaded_file(home, DAY - timedelta(days=100)).exists()


@pytest.mark.parametrize(
    ("toml", "lines_a_day", "is_loaded"),
    [("", 5, True), ("", 200, False), ("has_silent_days = true\n", 200, True)],
)
def test_a_silence_is_taken_for_a_loss_on_a_busy_server(
    cli, tmp_path, toml, lines_a_day, is_loaded
):
    home = site_home(tmp_path, toml)
    before = [line(at=-2 * 86_400)] * lines_a_day
    after = [line(at=2 * 86_400)] * lines_a_day
    cli(home, "ingest", "--kind", "access-log", log_of(home, before + after))
    assert loaded_file(home, DAY).exists() == is_loaded


def test_one_day_without_user_agents_is_refused_among_sound_days(cli, tmp_path):
    home = site_home(tmp_path)
    lines = [line(at=-86_400), *[line(agent="-")] * 30, line(at=86_400)]
    result = cli(home, "ingest", "--kind", "access-log", log_of(home, lines))
    assert "no user agent" in result.output
    assert not loaded_file(home, DAY).exists()


@pytest.mark.parametrize(("toml", "visitors"), [("", 1), ("partial_list = true\n", 30)])
def test_a_scanner_or_a_declared_part_of_the_site_leaves_a_day_empty(cli, tmp_path, toml, visitors):
    home = site_home(tmp_path, toml)
    lines = [line(f"/other/{n}/", f"20.0.0.{n % visitors}") for n in range(30)]
    cli(home, "ingest", "--kind", "access-log", log_of(home, covering(lines)))
    assert flagged(home).total() == 0
