"""Which lines are views, and whose, of which page."""

import json
import re
from importlib.resources import files
from ipaddress import ip_address

import pytest

from dp_pageviews.errors import InputError
from dp_pageviews.ingest.access_logs.loading import ingest_logs
from dp_pageviews.policy.totals import DEVICES
from dp_pageviews.sources.logs.addresses import parse_address
from dp_pageviews.sources.logs.formats import COMBINED
from dp_pageviews.sources.site import agents
from tests.support import web_servers
from tests.support.homes import DAY
from tests.support.site import DE, FIREFOX, US, covering, flagged, line, log_of, site_home

WITH_PURPOSE = f"""log_format = '{COMBINED} "$http_sec_purpose"'\n"""
PAGES = ["/", "/a/", "/b/", "/c/", "/d/"]


def loaded(home, lines):
    ingest_logs(home, [log_of(home, lines)])
    return flagged(home)


def with_purpose(lines, purpose="-"):
    return [f'{text[:-1]} "{purpose}"\n' for text in lines]


def test_a_prefetched_page_counts_if_its_own_visitor_later_sends_it_as_a_referrer(tmp_path):
    def request(path, at, referrer, address=US):
        return line(path, address, at, referrer=f"https://example.org{referrer}")

    prefetches = [request("/a/", 2, "/"), request("/b/", 3, "/a/"), request("/c/", 4, "/b/")]
    prefetches += [request("/d/", 4, "/b/"), request("/d.css", 5, "/d/")]  # /d/ is prerendered.
    others = [line("/", at=1), request("/x.png", 3, "/c/"), request("/x.png", 9, "/c/", DE)]
    lines = with_purpose(covering(others)) + with_purpose(prefetches, "prefetch")
    found = loaded(site_home(tmp_path, WITH_PURPOSE, PAGES), lines)
    assert found == {(path, "US"): 1 for path in ("/", "/a/", "/b/")}


def test_chromiums_prefetch_at_the_start_of_a_click_counts(tmp_path, browser):
    rules = json.dumps({"prefetch": [{"source": "document", "eagerness": "conservative"}]})
    for number, path in enumerate(PAGES):
        (folder := tmp_path / f"www{path}").mkdir(exist_ok=True)
        (folder / "index.html").write_text(
            f'<script type="speculationrules">{rules}</script><img src="/{number}.png">'
            f'<a href="{PAGES[(number + 1) % 5]}">Next</a>'
        )
    nginx = web_servers.nginx(tmp_path / "www", log_format=f'{COMBINED} "$http_sec_purpose"')
    with nginx as (url, log), browser.new_context(user_agent=FIREFOX) as context:
        tab = context.new_page()
        tab.goto(url)
        for path in PAGES[1:]:
            tab.click("a", delay=300)
            tab.wait_for_url(url + path)
    assert sum('"prefetch' in text for text in log) >= 3
    lines = [text.replace(url, "https://example.org") for text in web_servers.dated(log, DAY)]
    home = site_home(tmp_path / "home", WITH_PURPOSE, PAGES)
    assert {path for path, _ in loaded(home, lines + with_purpose(covering([])))} == set(PAGES)


def test_a_visitor_who_fetches_robots_txt_is_a_bot_and_no_other_is(tmp_path):
    lines = [
        line("/", at=5),
        line("/robots.txt", at=900, status=404),
        line("/faq/", agent=f"{FIREFOX} 2"),
    ]
    assert loaded(site_home(tmp_path), covering(lines)) == {("/faq/", "US"): 1}


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("2001:db8:1:1:bcf4:5264:e01c:f215:50718", "2001:db8:1:1:bcf4:5264:e01c:f215"),
        ("2001:db8:1:1:bcf4:5264:e01c:f215:443", "2001:db8:1:1:bcf4:5264:e01c:f215"),
        ("2001:db8::7:50718", "2001:db8::7"),
        ("2001:db8::7:443", "2001:db8::7:443"),
        ("64:ff9b::c000:201", "192.0.2.1"),
        ("::ffff:192.0.2.1:50718", "192.0.2.1"),
        ("2001:0:4136:e378:8000:63bf:3fff:fdd2", "192.0.2.45"),
        ("for=192.0.2.9, for=192.0.2.1;proto=https;by=10.0.0.1", "192.0.2.1"),
        ('proto=https;For="[2001:db8::7]:4711"', "2001:db8::7"),
    ],
)
def test_an_address_is_read_in_every_usual_form(text, address):
    assert parse_address(text) == ip_address(address)


def test_sessions_and_tracking_parameters_make_no_other_page(tmp_path):
    home = site_home(tmp_path)
    home.site.pages.write_text(
        "https://example.org/a/?utm_source=rss&utm_medium=x\nexample.org/b/\n/?p=7&fbclid=1"
    )
    lines = [line("/a/;jsessionid=0A1B"), line("/a/", DE), line("/b/"), line("/?gclid=2&p=7")]
    assert loaded(home, covering(lines)).keys() == {
        ("/a/", "US"),
        ("/a/", "DE"),
        ("/b/", "US"),
        ("/?p=7", "US"),
    }


def test_iis_ignores_case_and_logs_its_default_document(tmp_path):
    home = site_home(tmp_path, paths=["/", "/About/", "/My%20Page.aspx"])
    requests = [("05-31", "/"), ("06-01", "/Default.aspx"), ("06-01", "/about/default.ASPX")]
    requests += [("06-01", "/my+page.aspx"), ("06-02", "/")]
    lines = [
        f"2024-{day} 12:00:00 {US} GET {path} 200 {FIREFOX.replace(' ', '+')}\n"
        for day, path in requests
    ]
    head = "#Fields: date time c-ip cs-method cs-uri-stem sc-status cs(User-Agent)\n"
    assert {path for path, _ in loaded(home, [head, *lines])} == {"/", "/About/", "/My%20Page.aspx"}


def test_a_header_may_name_the_country(tmp_path):
    home = site_home(
        tmp_path, f"""country_header = 'X-Land'\nlog_format = '{COMBINED} "$http_x_land"'"""
    )
    assert loaded(home, with_purpose(covering([line()]), "New Zealand")) == {("/", "NZ"): 1}


@pytest.mark.parametrize(
    ("addresses", "words"),
    [
        ([f"20.0.{n}.0" for n in range(20)], "site.masked_addresses"),
        (["0.0.0.0"] * 20, "all zeros"),
        (
            [
                f"{start}{n}{end}"
                for n in range(1, 21)
                for start, end in (("20.0.0.", ""), ("2a02:", "::1"))
            ],
            "only IPv4",
        ),
    ],
)
def test_addresses_that_would_give_wrong_counts_are_refused(tmp_path, addresses, words):
    with pytest.raises(InputError, match=words):
        loaded(site_home(tmp_path), covering(line(address=address) for address in addresses))


def test_a_site_whose_pages_have_nearly_all_moved_is_refused(tmp_path):
    lines = [line("/en/faq/" if n > 2 else "/", f"20.0.0.{n}") for n in range(1, 100)]
    with pytest.raises(InputError, match="almost none of them to a listed page"):
        loaded(site_home(tmp_path), covering(lines))


def test_the_quick_search_finds_every_example_of_a_listed_bot():
    listed = agents._listed_bots()
    bots = json.loads(files("crawleruseragents").joinpath("crawler-user-agents.json").read_bytes())
    for bot in bots:
        key = agents._key_of(bot["pattern"])
        assert all(key in agent for agent in bot["instances"] if re.search(bot["pattern"], agent))
    assert len(listed[""]) < len(bots) / 10


@pytest.mark.parametrize(
    ("agent", "device"),
    [
        (
            "(Windows NT 10.0; Win64; x64) AppleWebKit/537.36 Chrome/130.0.0.0 Safari/537.36",
            "computer",
        ),
        (
            "(Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/605.1.15 Version/17.4 Safari/605",
            "computer",
        ),
        ("(X11; Linux x86_64; rv:126.0) Gecko/20100101 Firefox/126.0", "computer"),
        (
            "(Linux; Android 10; K) AppleWebKit/537.36 Chrome/130.0.0.0 Mobile Safari/537.36",
            "phone",
        ),
        (
            "(iPhone; CPU iPhone OS 17_4 like Mac OS X) Version/17.4 Mobile/15E148 Safari/604",
            "phone",
        ),
        ("(iPad; CPU OS 17_4 like Mac OS X) Version/17.4 Mobile/15E148 Safari/604.1", "tablet"),
        (
            "(Linux; Android 13; SM-X710) AppleWebKit/537.36 Chrome/130.0.0.0 Safari/537.36",
            "tablet",
        ),
        ("(SMART-TV; Linux; Tizen 6.0) AppleWebKit/537.36 Version/6.0 TV Safari/537.36", "other"),
    ],
)
def test_devices_are_told_apart(agent, device):
    assert DEVICES[agents.device_of(f"Mozilla/5.0 {agent}")] == device
